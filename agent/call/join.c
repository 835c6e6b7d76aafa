/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Who is joined to whom. A leg names its partner by index, or by call-id and name if that is in
 * another call. A join holds only while both name each other, so either can end it alone.
 */
#include "call/internal.h"

static bool names_far(const struct leg *leg, const struct call *call, const struct leg *other)
{
	return strcmp(leg->far_call, call->id) == 0 && strcmp(leg->far_leg, other->name) == 0;
}

struct joined leg_joined_to(const struct call *call, const struct leg *leg)
{
	struct joined to = { call, leg_partner(call, leg) };
	bool mutual = to.leg != leg && leg_partner(call, to.leg) == leg;

	if (leg->far_call[0]) {
		/* A record that is being read belongs to no table of calls yet. */
		to.call = call->calls ? calls_find(call->calls, span_of(leg->far_call)) : NULL;
		to.leg = to.call ? call_find_leg(to.call, span_of(leg->far_leg)) : NULL;
		mutual = to.leg && to.call->id != call->id && names_far(to.leg, call, leg);
	}
	return mutual && !leg->ended && !to.leg->ended ? to : (struct joined){ 0 };
}

bool call_peer_flow(const struct call *call, const struct call_flow *flow, size_t index,
		    struct call_flow *peer)
{
	struct joined to = leg_joined_to(call, flow->leg);
	const struct negotiated *theirs = to.leg ? leg_negotiated(to.leg, index) : NULL;

	if (!theirs || !call_leg_flow(to.call, to.leg, theirs->carrier, COMPONENT_RTP, peer))
		return false;
	/* Only a relay that converts takes a bundle apart. */
	if (theirs->carrier != flow->index && !flow->side->local->converted &&
	    !peer->side->local->converted)
		return false;
	return peer->negotiated && peer->ports->tcp == flow->ports->tcp &&
	       protections_fit(flow, peer);
}

void legs_join(struct call *call, struct leg *one, struct leg *other)
{
	one->partner = other - call->legs;
	other->partner = one - call->legs;
	one->far_call[0] = other->far_call[0] = '\0';
	leg_take_side(call, one);
	leg_take_side(call, other);
}

void leg_part(struct call *call, struct leg *leg)
{
	struct leg *partner = leg_partner(call, leg);

	if (leg_partner(call, partner) == leg) {
		partner->partner = partner - call->legs;
		partner->placed = true;
	}
	leg->partner = leg - call->legs;
	leg->far_call[0] = '\0';
	leg->placed = true;
}

/* Some stream must be able to pass, or the join would be a silent one. */
static int check_fit(const struct call *call, const struct leg *one, const struct call *others,
		     const struct leg *other, struct error *err)
{
	if (call == others && one->side == other->side)
		return error_set(
			err, -CALL_INVALID,
			one == other
				? "a leg cannot be joined to itself; set its mode to loopback"
				: "the two legs are branches on the same ports, so they cannot be joined");
	if (!one->remote || !other->remote)
		return error_set(err, -CALL_INVALID,
				 "leg %s has no media until its offer is answered",
				 (one->remote ? other : one)->name);
	for (size_t i = 0; i < one->remote->count; i++) {
		const struct negotiated *ours = leg_negotiated(one, i);
		struct call_flow flow, peer;

		if (!ours || !leg_negotiated(other, i) ||
		    !call_leg_flow(call, one, ours->carrier, COMPONENT_RTP, &flow) ||
		    !call_leg_flow(others, other, other->negotiated[i].carrier, COMPONENT_RTP,
				   &peer))
			continue;
		if (!protections_fit(&flow, &peer))
			return error_set(
				err, -CALL_INVALID,
				"one leg's SRTP ends at the relay and the other's does not; give the relay the keys of both");
		if (flow.ports->tcp == peer.ports->tcp)
			return 0;
	}
	return error_set(err, -CALL_INVALID,
			 "the two legs have no stream of the same kind in the same place");
}

int legs_place(struct call *call, struct leg *one, struct call *others, struct leg *other,
	       struct error *err)
{
	leg_part(call, one);
	leg_part(others, other);
	leg_take_side(call, one);
	leg_take_side(others, other);

	int rc = check_fit(call, one, others, other, err);

	if (rc)
		return rc;
	if (call == others) {
		legs_join(call, one, other);
		return 0;
	}
	if (name_set(&one->far_call, span_of(others->id)) ||
	    name_set(&one->far_leg, span_of(other->name)) ||
	    name_set(&other->far_call, span_of(call->id)) ||
	    name_set(&other->far_leg, span_of(one->name)))
		return error_no_memory(err);
	return 0;
}

void call_apply_far(struct calls *calls, const struct call *call)
{
	for (size_t i = 0; i < call->leg_count; i++) {
		struct call *far = calls_find(calls, span_of(call->legs[i].far_call));

		if (far && far->id != call->id)
			call_apply(far);
	}
}
