/* SPDX-License-Identifier: BSD-2-Clause */
/* A draft from its beginning to its commit. */
#include <utlist.h>

#include "call/internal.h"
#include "call/recording.h"

static int copy_call(struct draft *draft, struct call *original, struct error *err)
{
	draft->original = original;
	return call_copy(&draft->call, original) ? error_no_memory(err) : 0;
}

int draft_begin(struct draft *draft, struct calls *calls, struct span id, unsigned int options,
		struct error *err)
{
	struct call *call = calls_find(calls, id);

	if (call && call->forced)
		call_finish(take_ptr(call), END_FORCED);
	if (call && call->foreign && calls->keeper.hand_over)
		calls->keeper.hand_over(calls->keeper.context, call);
	if (call && call->foreign)
		return error_set(err, -CALL_ON_OTHER_NODE,
				 "another node serves this call; ask the one that has its address");
	if (!call && !(options & DRAFT_CREATE))
		return error_set(err, -CALL_UNKNOWN, "no call has this call-id");
	if (!call) {
		int rc = calls_admit(calls, err) ?: calls_add(calls, id, &call, err);

		if (rc)
			return rc;
	}
	if (call->answered || !(options & DRAFT_MAY_ANSWER))
		call_catch_up(call);
	return copy_call(draft, call, err);
}

void draft_drop(struct draft *draft)
{
	if (!draft->original)
		return;
	call_for_each_pair(&draft->call, pair) {
		if (pair.ports->port && !call_has_pair(draft->original, &pair))
			ports_release(datapath_ports(draft->call.calls->datapath), pair.ports);
	}
	call_free_parts(&draft->call);
	if (!draft->original->leg_count)
		call_remove(draft->original);
	draft->original = NULL;
}

static void release_unused_sides(struct draft *draft)
{
	struct call *call = &draft->call;
	bool used[MAX_LEGS] = { 0 };

	for (size_t i = 0; i < call->leg_count; i++)
		used[call->legs[i].side] |= !call->legs[i].ended;
	for (size_t i = 0; i < call->side_count; i++) {
		for (size_t k = 0; !used[i] && k < side_stream_count(&call->sides[i]); k++)
			side_release(draft, &call->sides[i], k);
	}
}

static size_t count_pairs(const struct call *call)
{
	size_t count = 0;

	call_for_each_pair(call, pair)
		count += pair.ports->port != 0;
	return count;
}

static size_t size_of_descriptions(const struct call *call)
{
	size_t size = 0;

	for (size_t i = 0; i < call->leg_count; i++)
		size += description_size(call->legs[i].remote) +
			description_size(call->legs[i].pending);
	for (size_t i = 0; i < call->side_count; i++)
		size += description_size(call->sides[i].local);
	return size;
}

/* A call that an earlier release let grow past a limit can still change, as long as it does not
 * grow. */
static int check_limits(const struct draft *draft, struct error *err)
{
	size_t pairs = count_pairs(&draft->call), size = size_of_descriptions(&draft->call);

	if (pairs > MAX_CALL_PAIRS && pairs > count_pairs(draft->original))
		return error_set(err, -CALL_TOO_LARGE,
				 "the call would have %zu pairs of ports, and the limit is %d; "
				 "delete the branches that have failed",
				 pairs, MAX_CALL_PAIRS);
	if (size > MAX_CALL_DESCRIPTIONS && size > size_of_descriptions(draft->original))
		return error_set(err, -CALL_TOO_LARGE,
				 "the streams and keys of the call's parties would take %zu bytes, "
				 "and the limit is %lu",
				 size, MAX_CALL_DESCRIPTIONS);
	return 0;
}

static void release_leftovers(struct call *call, const struct call *before)
{
	struct call_listener *listener;

	call_for_each_pair(before, pair) {
		if (!pair.ports->port || call_has_pair(call, &pair))
			continue;
		LL_FOREACH(call->calls->listeners, listener) {
			if (listener->on_release)
				listener->on_release(listener->context, call, pair.ports);
		}
		ports_release(datapath_ports(call->calls->datapath), pair.ports);
	}
}

static int keep(struct call *call, const struct call *model, struct error *err)
{
	const struct call_keeper *keeper = &call->calls->keeper;

	return keeper->save ? keeper->save(keeper->context, call, model, err) : 0;
}

static int store_draft(struct draft *draft, struct error *err)
{
	/* The files of a deleted call were declared complete, so its revival needs new ones. */
	if (draft->original->end && !draft->call.end && draft->call.recording[0]) {
		part_clear(&draft->call.recording);
		if (call_set_recording(&draft->call, true, SPAN(""), err))
			return error_no_memory(err);
	}
	release_unused_sides(draft);
	if (call_close_totals(&draft->call, draft->original))
		return error_no_memory(err);
	return check_limits(draft, err) ?: keep(draft->original, &draft->call, err);
}

static void install_draft(struct draft *draft)
{
	struct call *call = draft->original;
	struct calls *calls = call->calls;
	struct call before = *call;

	call_count_out(call);
	memcpy(call, &draft->call, CALL_STORED_SIZE);
	call_count_in(call);
	draft->original = NULL;

	call_apply(call);
	call_apply_far(calls, &before);
	call_apply_far(calls, call);
	/* More packets may have been counted while the draft was being stored. */
	call_close_totals(call, &before);
	release_leftovers(call, &before);
	call_free_parts(&before);
	call_set_timer(call);

	calls->counters.created += !before.leg_count || (before.end && !call->end);
	if (call->end && !before.end)
		call_tell_ended(call);
	else
		call_tell(call, before.leg_count ? CALL_CHANGED : CALL_CREATED);
}

int draft_commit(struct draft *draft, struct error *err)
{
	int rc = store_draft(draft, err);

	if (!rc)
		install_draft(draft);
	return rc;
}

int drafts_commit(struct draft *first, struct draft *second, struct error *err)
{
	int rc = store_draft(first, err);

	if (rc)
		return rc;
	rc = store_draft(second, err);
	if (rc) {
		keep(first->original, first->original, NULL);
		return rc;
	}
	install_draft(first);
	install_draft(second);
	return 0;
}

int draft_end_call(struct draft *draft, unsigned int delay, struct error *err)
{
	struct call *call = draft->original;
	__s64 now = (__s64)clock_coarse();
	__s64 until = now + (__s64)(delay * SECOND);

	draft_drop(draft);
	if (!delay) {
		call_finish(call, END_DELETED);
		return 0;
	}
	if (call->end && call->lingers <= until)
		return 0;

	int rc = copy_call(draft, call, err);

	draft->call.ended = call->end ? call->ended : now;
	draft->call.end = END_DELETED;
	draft->call.lingers = until;
	return rc ?: draft_commit(draft, err);
}
