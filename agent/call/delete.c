/* SPDX-License-Identifier: BSD-2-Clause */
/* Deleting a branch or a call. Where a delete could mean either, it is taken for the branch. */
#include "call/internal.h"

/* Of the parties that talk to this one and are not deleted, the last to have answered. */
static struct party *best_branch(const struct call *call, const struct party *party,
				 const struct party *except)
{
	struct party *best = NULL;

	for (size_t i = 0; i < call->party_count; i++) {
		struct party *branch = &call->parties[i];

		if (branch == except || branch->deleted || party_peer(call, branch) != party)
			continue;
		if (!best || branch->exchange >= best->exchange)
			best = branch;
	}
	return best;
}

/* Whoever talked to a deleted party turns to its next branch, or is deleted in turn. */
static void reconnect(struct call *call)
{
	for (bool changed = true; changed;) {
		changed = false;
		for (size_t i = 0; i < call->party_count; i++) {
			struct party *party = &call->parties[i];

			if (party->deleted || !party_peer(call, party)->deleted)
				continue;

			const struct party *next = best_branch(call, party, NULL);

			changed = true;
			party->deleted = !next;
			if (next)
				party->peer = next - call->parties;
			if (next && next->agreed)
				leg_hand_to(call, next);
		}
	}
}

/* A live party that leaves takes its peer along, and so the branches that it had beaten. */
static void hang_up(struct call *call, struct party *party)
{
	if (party_is_live(call, party))
		party_peer(call, party)->deleted = true;
	party->deleted = true;
}

static bool delete_via_branch(struct call *call, struct span branch, struct party *named)
{
	bool found = false;

	if (!branch.length)
		return false;
	if (named && span_is(branch, call->legs[named->leg].branch)) {
		named->deleted = true;
		return true;
	}
	for (size_t i = 0; i < call->party_count; i++) {
		if (span_is(branch, call->legs[call->parties[i].leg].branch))
			found = call->parties[i].deleted = true;
	}
	return found;
}

static void delete_between(struct call *call, struct party *from, struct party *to, bool hangs_up)
{
	bool ringing = !hangs_up && !from->final && !to->final && best_branch(call, from, to);

	if (from->deleted || to->deleted)
		return;
	if (party_peer(call, to) != from)
		from->deleted = true;
	else if (party_peer(call, from) != to || ringing)
		to->deleted = true;
	else
		hang_up(call, from);
}

/* Marks the parties that the request names; false if it names none. */
static bool mark_deleted(struct call *call, const struct delete_request *request)
{
	struct party *from = call_find_party(call, request->from_tag);
	struct party *to = call_find_party(call, request->to_tag);
	struct party *known = from ?: to;

	if (delete_via_branch(call, request->via_branch, to))
		return true;
	if (!request->from_tag.length && !request->to_tag.length) {
		for (size_t i = 0; i < call->party_count; i++)
			call->parties[i].deleted = true;
		return true;
	}
	if (!known)
		return false;

	if (from && to) {
		delete_between(call, from, to, request->hangs_up);
		return true;
	}
	/* The other tag is that of a branch that failed without a description. */
	if (request->from_tag.length && request->to_tag.length && party_peer(call, known)->tag[0])
		return false;
	hang_up(call, known);
	return true;
}

static bool has_parties_left(const struct call *call)
{
	for (size_t i = 0; i < call->party_count; i++) {
		if (!call->parties[i].deleted)
			return true;
	}
	return false;
}

/* It keeps its parties and ports while it lingers, as the delete may have been one branch's. */
static int end_call(struct call *call, unsigned int delay, struct error *err)
{
	__s64 now = (__s64)clock_coarse();
	__s64 until = now + (__s64)(delay * SECOND);

	if (!delay) {
		call_finish(call, END_DELETED);
		return 0;
	}
	if (call->end && call->lingers <= until)
		return 0;

	auto_fini(draft_drop) struct draft draft;
	int rc = draft_begin(&draft, call, err);

	if (rc)
		return rc;
	draft.call.ended = call->end ? call->ended : now;
	draft.call.end = END_DELETED;
	draft.call.lingers = until;
	return draft_commit(&draft, err);
}

int calls_delete(struct calls *calls, const struct delete_request *request, struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };
	int rc = draft_begin_by_id(&draft, calls, request->call_id, err);
	struct call *call = draft.original;

	if (rc)
		return rc;
	if (!mark_deleted(&draft.call, request))
		return error_set(err, -ESRCH, "the call has no party with these tags");

	reconnect(&draft.call);
	if (has_parties_left(&draft.call)) {
		legs_prune(&draft);
		return draft_commit(&draft, err);
	}
	draft_drop(&draft);
	return end_call(call, request->has_delay ? request->delay : calls->options.delete_delay,
			err);
}

void calls_delete_all(struct calls *calls)
{
	struct call *call, *next;

	HASH_ITER(hh, calls->table, call, next) {
		if (call->foreign)
			continue;
		call_catch_up(call);
		call_finish(call, END_FORCED);
	}
}
