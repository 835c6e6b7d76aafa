/* SPDX-License-Identifier: BSD-2-Clause */
/* Offers and answers, from checking the request to committing the draft. */
#include "dialog/internal.h"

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
		int rc = name_check(names[i].what, names[i].name, err);

		if (rc)
			return rc;
	}
	if (!request->call_id.length || !request->from_tag.length)
		return error_set(err, -CALL_INVALID, "a call-id and a from-tag are needed");
	if (request->description->count > MAX_STREAMS)
		return error_set(err, -CALL_TOO_LARGE, "there are more than %d streams",
				 MAX_STREAMS);
	return 0;
}

/* Does the side face this party, or someone who talks to it? */
static bool serves(const struct call *call, const struct side *side, const struct leg *party)
{
	return party && (leg_side(call, party) == side ||
			 leg_partner(call, &call->legs[side->holder]) == party);
}

/*
 * A request that spirals through the proxy comes back describing one of the call's own sides. To
 * relay to that would send media round in a circle, so it is rendered once more as it is. One
 * that comes back under other tags, from a B2BUA that keeps the call-id, is a dialog of its own.
 */
static struct side *spiral_side(const struct call *call, const struct media_request *request)
{
	const struct leg *from = call_find_leg(call, request->from_tag);
	const struct leg *to = call_find_leg(call, request->to_tag);

	for (size_t i = 0; (from || to) && i < request->description->count; i++) {
		const struct stream *said = &request->description->streams[i];

		if (said->state != STREAM_OPEN || !endpoint_is_set(&said->rtp))
			continue;

		const struct ports *ports = datapath_ports(calls_datapath(call->calls));

		if (ports_find(ports, &said->rtp) == NO_FLOW)
			continue;
		call_for_each_pair(call, pair) {
			struct side *side = &call->sides[pair.side];

			if (pair.ports->port &&
			    (serves(call, side, from) || serves(call, side, to)) &&
			    pair.ports->flow == ports_find_in(ports, pair.ports->realm, &said->rtp))
				return side;
		}
	}
	return NULL;
}

static int carry_out(struct calls *calls, const struct media_request *request, bool is_offer,
		     struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };
	struct call *call = &draft.call;
	bool stands = true;
	int rc = check_request(request, err)
			 ?: draft_begin(&draft, calls, request->call_id,
					DRAFT_MAY_ANSWER | (is_offer ? DRAFT_CREATE : 0), err);

	if (rc)
		return rc;

	struct side *side = spiral_side(call, request);

	if (side)
		return words_render(call, side, request, err);

	if (request->has_policy) {
		call->has_policy = true;
		call->policy = request->policy;
	}
	if (request->notify_socket.length &&
	    (name_set(&call->notify_socket, request->notify_socket) ||
	     name_set(&call->notify_tag, request->notify_tag)))
		return error_no_memory(err);
	call->signalled = (__s64)clock_coarse();
	rc = is_offer ? offer_apply(&draft, request, err)
		      : answer_apply(&draft, request, &stands, err);
	if (rc || !stands)
		return rc;
	/* A proxy cannot always tell a failed branch from a failed call, so either revives it. */
	call->end = END_NONE;
	return draft_commit(&draft, err);
}

int dialog_offer(struct calls *calls, const struct media_request *request, struct error *err)
{
	int rc = carry_out(calls, request, true, err);

	if (call_error_is_shortage(rc) && !calls_find(calls, request->call_id))
		calls_count_rejected(calls);
	return rc;
}

int dialog_answer(struct calls *calls, const struct media_request *request, struct error *err)
{
	return carry_out(calls, request, false, err);
}
