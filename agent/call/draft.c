/* SPDX-License-Identifier: BSD-2-Clause */
/* A request works on a copy of the call, so that one that is refused halfway leaves no trace. */
#include <utlist.h>

#include "base/cleanup.h"
#include "call/internal.h"

int string_set(char **string, struct span text)
{
	char *copy = strndup(text.data ?: "", text.length);

	if (!copy)
		return -ENOMEM;
	free(*string);
	*string = copy;
	return 0;
}

/* Everything but the id, which a draft shares with its call. */
static void free_parts(struct call *call)
{
	for (size_t i = 0; i < call->party_count; i++) {
		free(call->parties[i].tag);
		free(call->parties[i].label);
		free(call->parties[i].agreed);
		free(call->parties[i].offered);
	}
	for (size_t i = 0; i < call->leg_count; i++) {
		free(call->legs[i].branch);
		free(call->legs[i].interface);
		free(call->legs[i].streams);
		free(call->legs[i].origin);
	}
	free(call->parties);
	free(call->legs);
	free(call->notify_socket);
	free(call->notify_tag);
}

void call_clear(struct call *call)
{
	free_parts(call);
	free(call->id);
	memset(call, 0, CALL_STORED_SIZE);
}

/* These note a failure and go on, so that the copy never shares a part with the original. */
static void *copy_bytes(const void *bytes, size_t size, bool *failed)
{
	void *copy = bytes && size ? malloc(size) : NULL;

	*failed |= bytes && size && !copy;
	return copy ? memcpy(copy, bytes, size) : NULL;
}

static char *copy_string(const char *string, bool *failed)
{
	string = string ?: "";
	return copy_bytes(string, strlen(string) + 1, failed);
}

static struct media *copy_media(const struct media *media, bool *failed)
{
	struct media *copy = media ? media_copy(media) : NULL;

	*failed |= media && !copy;
	return copy;
}

int draft_begin(struct draft *draft, struct call *original, struct error *err)
{
	struct call *call = &draft->call;
	bool failed = false;

	draft->original = original;
	*call = *original;
	call->notify_socket = copy_string(call->notify_socket, &failed);
	call->notify_tag = copy_string(call->notify_tag, &failed);
	call->parties =
		copy_bytes(call->parties, call->party_count * sizeof(struct party), &failed);
	call->legs = copy_bytes(call->legs, call->leg_count * sizeof(struct leg), &failed);
	call->party_count = call->parties ? call->party_count : 0;
	call->leg_count = call->legs ? call->leg_count : 0;

	for (size_t i = 0; i < call->party_count; i++) {
		struct party *party = &call->parties[i];

		party->tag = copy_string(party->tag, &failed);
		party->label = copy_string(party->label, &failed);
		party->agreed = copy_media(party->agreed, &failed);
		party->offered = copy_media(party->offered, &failed);
	}
	for (size_t i = 0; i < call->leg_count; i++) {
		struct leg *leg = &call->legs[i];

		leg->branch = copy_string(leg->branch, &failed);
		leg->interface = copy_string(leg->interface, &failed);
		leg->origin = copy_bytes(leg->origin, sizeof(*leg->origin), &failed);
		leg->streams = copy_bytes(leg->streams, leg->stream_count * sizeof(*leg->streams),
					  &failed);
		leg->stream_count = leg->streams ? leg->stream_count : 0;
	}
	return failed ? error_no_memory(err) : 0;
}

int draft_begin_by_id(struct draft *draft, struct calls *calls, struct span id, struct error *err)
{
	struct call *call;
	int rc = calls_find_own(calls, id, &call, err);

	if (rc)
		return rc;
	call_catch_up(call);
	return draft_begin(draft, call, err);
}

/* A pair never moves to another leg or stream, so there are just two places to look. */
static bool has_pair(const struct call *call, size_t leg, size_t index,
		     const struct port_pair *pair)
{
	if (leg >= call->leg_count || index >= call->legs[leg].stream_count)
		return false;

	const struct leg_stream *stream = &call->legs[leg].streams[index];

	return (stream->ports.port && stream->ports.flow == pair->flow) ||
	       (stream->next.port && stream->next.flow == pair->flow);
}

static bool is_missing(const struct call *call, const struct pair_cursor *pair)
{
	return pair->ports->port && !has_pair(call, pair->leg, (pair->next - 1) / 2, pair->ports);
}

void draft_release(struct draft *draft, struct leg *leg, size_t index, struct port_pair *pair)
{
	if (pair->port && !has_pair(draft->original, leg - draft->call.legs, index, pair))
		ports_release(draft->call.calls->datapath, pair);
	*pair = (struct port_pair){ 0 };
}

void draft_drop(struct draft *draft)
{
	if (!draft->original)
		return;
	call_for_each_pair(&draft->call, pair) {
		if (is_missing(draft->original, &pair))
			ports_release(draft->call.calls->datapath, pair.ports);
	}
	free_parts(&draft->call);
	if (!draft->original->party_count)
		call_remove(draft->original);
	draft->original = NULL;
}

static void release_leftovers(struct call *call, const struct call *before)
{
	struct call_listener *listener;

	call_for_each_pair(before, pair) {
		if (!is_missing(call, &pair))
			continue;
		LL_FOREACH(call->calls->listeners, listener) {
			if (listener->on_release)
				listener->on_release(listener->context, call, pair.ports);
		}
		ports_release(call->calls->datapath, pair.ports);
	}
}

int draft_commit(struct draft *draft, struct error *err)
{
	struct call *call = draft->original;
	struct calls *calls = call->calls;
	struct call before = *call;

	if (calls->keeper.save) {
		int rc = calls->keeper.save(calls->keeper.context, call, &draft->call, err);

		if (rc)
			return rc;
	}

	call_count(call, -1);
	memcpy(call, &draft->call, CALL_STORED_SIZE);
	call_count(call, +1);
	draft->original = NULL;

	call_apply(call);
	release_leftovers(call, &before);
	free_parts(&before);
	call_set_timer(call);

	calls->counters.created += !before.party_count || (before.end && !call->end);
	if (call->end && !before.end)
		call_tell_ended(call);
	else
		call_tell(call, before.party_count ? CALL_CHANGED : CALL_CREATED);
	return 0;
}
