/* SPDX-License-Identifier: BSD-2-Clause */
/* Offers and answers, from checking the request to committing the draft. */
#include "call/internal.h"

static int check_name(const char *what, struct span name, struct error *err)
{
	if (name.length > MAX_NAME_LENGTH)
		return error_set(err, -E2BIG, "the %s has %zu bytes, and the limit is %d", what,
				 name.length, MAX_NAME_LENGTH);
	if (name.length && memchr(name.data, '\0', name.length))
		return error_set(err, -EINVAL, "the %s holds a zero byte", what);
	return 0;
}

static int check_request(const struct media_request *request, struct error *err)
{
	const struct {
		const char *what;
		struct span name;
	} names[] = {
		{ "call-id", request->call_id },
		{ "from-tag", request->from_tag },
		{ "to-tag", request->to_tag },
		{ "via-branch", request->via_branch },
		{ "label", request->label },
		{ "interface name", request->from_interface },
		{ "interface name", request->to_interface },
		{ "notify socket", request->notify_socket },
		{ "notify tag", request->notify_tag },
	};

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		int rc = check_name(names[i].what, names[i].name, err);

		if (rc)
			return rc;
	}
	if (!request->call_id.length || !request->from_tag.length)
		return error_set(err, -EINVAL, "a call-id and a from-tag are needed");
	if (request->description->count > MAX_STREAMS)
		return error_set(err, -E2BIG, "there are more than %d streams", MAX_STREAMS);
	return 0;
}

/* Does the leg face the party with this tag, or someone who talks to it? */
static bool serves(const struct call *call, const struct leg *leg, struct span tag)
{
	const struct party *party = call_find_party(call, tag);

	return party && (&call->legs[party->leg] == leg ||
			 party_peer(call, &call->parties[leg->party]) == party);
}

/*
 * A request that spirals through the proxy comes back describing one of the call's own legs. To
 * relay to that would send media round in a circle, so it is rendered once more as it is. One
 * that comes back under other tags, from a B2BUA that keeps the call-id, is a dialogue of its own.
 */
static struct leg *spiral_leg(const struct draft *draft, const struct media_request *request)
{
	const struct description *description = request->description;
	const struct call *call = &draft->call;

	for (size_t i = 0; call->leg_count && i < description->count; i++) {
		const struct stream_description *said = &description->streams[i];

		if (said->omitted || said->declined || !endpoint_is_set(&said->rtp))
			continue;

		flow_id id = ports_find(call->calls->datapath, &said->rtp);

		if (id == NO_FLOW)
			continue;
		call_for_each_pair(call, pair) {
			struct leg *leg = &call->legs[pair.leg];

			if (pair.ports->port && pair.ports->flow == id &&
			    (serves(call, leg, request->from_tag) ||
			     serves(call, leg, request->to_tag)))
				return leg;
		}
	}
	return NULL;
}

static int note_options(struct call *call, const struct media_request *request, struct error *err)
{
	if (request->has_policy) {
		call->has_policy = true;
		call->policy = request->policy;
	}
	if (request->notify_socket.length &&
	    (string_set(&call->notify_socket, request->notify_socket) ||
	     string_set(&call->notify_tag, request->notify_tag)))
		return error_no_memory(err);
	return 0;
}

static int negotiate(struct call *call, const struct media_request *request, bool is_offer,
		     struct error *err)
{
	auto_fini(draft_drop) struct draft draft;
	bool stands = true;
	int rc;

	/* Before the first answer, waiting media would be refused. So it is left until after. */
	if (call->answered)
		call_catch_up(call);
	rc = draft_begin(&draft, call, err) ?: note_options(&draft.call, request, err);

	if (rc)
		return rc;

	struct leg *leg = spiral_leg(&draft, request);

	if (leg)
		return leg_render(&draft.call, leg, request, err);

	draft.call.signalled = (__s64)clock_coarse();
	rc = is_offer ? offer_apply(&draft, request, err)
		      : answer_apply(&draft, request, &stands, err);
	if (rc || !stands)
		return rc;
	/* A proxy cannot always tell a failed branch from a failed call, so either revives it. */
	draft.call.end = END_NONE;
	return draft_commit(&draft, err);
}

int calls_offer(struct calls *calls, const struct media_request *request, struct error *err)
{
	struct call *call;
	int rc = check_request(request, err);

	if (rc)
		return rc;
	if (calls_find(calls, request->call_id))
		return calls_find_own(calls, request->call_id, &call, err)
			       ?: negotiate(call, request, true, err);

	rc = calls_admit(calls, err) ?: calls_add(calls, request->call_id, &call, err);
	rc = rc ?: negotiate(call, request, true, err);
	calls->counters.rejected += rc == -EBUSY || rc == -ENOSPC;
	return rc;
}

int calls_answer(struct calls *calls, const struct media_request *request, struct error *err)
{
	struct call *call;
	int rc = check_request(request, err) ?: calls_find_own(calls, request->call_id, &call, err);

	return rc ?: negotiate(call, request, false, err);
}
