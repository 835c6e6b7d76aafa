/* SPDX-License-Identifier: BSD-2-Clause */
/* Joining and parting the legs of a draft. */
#include "call/internal.h"

void legs_join(struct call *call, struct leg *one, struct leg *other)
{
	one->partner = other - call->legs;
	other->partner = one - call->legs;
	part_clear(&one->far_call);
	part_clear(&other->far_call);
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
	part_clear(&leg->far_call);
	leg->placed = true;
}

/* A stream of rtpproxy's has no type, and one that is not RTP may have just the default. */
static int check_types(const struct leg *one, const struct leg *other, struct error *err)
{
	for (size_t i = 0; i < one->remote->count; i++) {
		if (!leg_negotiated(one, i) || !leg_negotiated(other, i))
			continue;

		const struct stream *a = &one->remote->streams[i], *b = &other->remote->streams[i];

		if (a->type[0] && b->type[0] && !span_is_like(span_of(a->type), b->type) &&
		    (a->transport == TRANSPORT_RTP || b->transport == TRANSPORT_RTP))
			return error_set(
				err, -CALL_INVALID,
				"stream %zu is %s in one leg and %s in the other; give both the same types in the same order",
				i + 1, a->type, b->type);
	}
	return 0;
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
	if (leg_is_subscriber(one) || leg_is_subscriber(other))
		return error_set(err, -CALL_INVALID,
				 "a subscriber only gets copies, and cannot be joined");
	if (!one->remote || !other->remote)
		return error_set(err, -CALL_INVALID,
				 "leg %s has no media until its offer is answered",
				 (one->remote ? other : one)->name);

	int rc = check_types(one, other, err);

	if (rc)
		return rc;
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
				"one leg's SRTP passes end to end and the other's does not; give the relay the keys of each secure leg");
		if (!protection_is_known_to(call, &peer) || !protection_is_known_to(others, &flow))
			return error_set(
				err, -CALL_INVALID,
				"the legs' SRTP passes end to end, and they lack each other's keys; give the relay the keys of both");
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
