/* SPDX-License-Identifier: BSD-2-Clause */
/* Proxies do not always call an offer an offer. These orders of requests show where they do not. */
#include "dialog/internal.h"

/* An ACK follows its 200 within this time, or the call is given up (RFC 3261, 13.3.1.4). */
#define ACK_TIMEOUT (32 * SECOND)

/* Has the other party offered each stream that these words are about, and is it still waiting? */
static bool answers_pending(const struct description *said, const struct leg *other)
{
	for (size_t i = 0; i < said->count; i++) {
		const struct stream *stream = description_stream(said, i);
		const struct stream *offered = description_stream(other->pending, i);

		if (stream &&
		    (!offered || (stream_needs_relay(stream) && !stream_needs_relay(offered))))
			return false;
	}
	return true;
}

bool order_offer_is_answer(const struct call *call, const struct media_request *request)
{
	const struct leg *from = call_find_leg(call, request->from_tag);
	const struct leg *to = call_find_leg(call, request->to_tag);

	if (!from || !to || from == to || from->ended || to->ended)
		return false;

	/* OpenSIPS's rtpproxy_engage() sends the ACK's answer to a late offer as one more offer. */
	if (request->may_be_answer && to->pending)
		return (__s64)clock_coarse() - call->signalled < (__s64)ACK_TIMEOUT &&
		       answers_pending(request->description, to);

	/* Kamailio sends a PRACK's offer as an answer, and then the answer to it as an offer. */
	return to->notes[NOTE_TURN] == TURN_SPOKE_UNASKED && !to->pending &&
	       leg_partner(call, to) == from;
}

void order_note_answer(const struct parties *parties, const struct media_request *request)
{
	__u32 *offerers = &parties->offerer->notes[NOTE_TURN];
	__u32 *answerers = &parties->answerer->notes[NOTE_TURN];
	/* Later in a call, the 200 that repeats an early answer can look the same as a PRACK. */
	bool may_be_prack = request->in_sip_request ||
			    (!request->sip_code && party_state(parties->offerer) == PARTY_EARLY &&
			     party_state(parties->answerer) == PARTY_EARLY);

	if (parties->offerer->pending || *offerers == TURN_SPOKE_UNASKED) {
		*offerers = TURN_OFFERED;
		*answerers = TURN_ANSWERED;
	} else if (*answerers == TURN_OFFERED && may_be_prack && !request->partial) {
		*answerers = TURN_SPOKE_UNASKED;
	}
}

/* Does the side face this party, or someone who talks to it? */
static bool serves(const struct call *call, const struct side *side, const struct leg *party)
{
	return party && (leg_side(call, party) == side ||
			 leg_partner(call, &call->legs[side->holder]) == party);
}

/* One that comes back under other tags, from a B2BUA that keeps the call-id, is a dialog of its
 * own. */
struct side *order_spiral_side(const struct call *call, const struct media_request *request)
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

bool order_spiral_turns(const struct call *call, const struct side *side,
			const struct media_request *request)
{
	const struct leg *from = call_find_leg(call, request->from_tag);
	const struct leg *receiver = &call->legs[side->holder];
	struct branch_clues clues = guess_receiver(request);

	if (!from || leg_side(call, from) == side || !leg_description(from))
		return false;
	if (request->to_tag.length && leg_description(receiver))
		return false;
	return (clues.interface.length && !side_is_on(call, side, clues.interface)) ||
	       (clues.family && side->ipv6 != (clues.family == AF_INET6));
}
