/* SPDX-License-Identifier: BSD-2-Clause */
/* Reading a call: its legs, and which of its ports are flows in use. */
#include "base/wall.h"
#include "call/internal.h"

struct leg *call_find_leg(const struct call *call, struct span name)
{
	for (size_t i = 0; name.length && i < call->leg_count; i++) {
		if (span_is(name, call->legs[i].name))
			return &call->legs[i];
	}
	return NULL;
}

/* Does RTP travel on this stream's ports, its own or that of another in its bundle? */
static bool carries_rtp(const struct leg *leg, size_t index)
{
	for (size_t i = 0; i < leg->remote->count; i++) {
		const struct negotiated *negotiated = leg_negotiated(leg, i);

		if (negotiated && negotiated->carrier == index &&
		    leg->remote->streams[i].transport == TRANSPORT_RTP)
			return true;
	}
	return false;
}

static enum flow_kind kind_of(const struct call_flow *flow)
{
	const struct stream *stream = flow->stream;
	bool first = flow->component == COMPONENT_RTP;
	bool muxed = flow->negotiated ? flow->negotiated->muxed : stream->mux == RTCP_MUX_ONLY;

	if (flow->ports->tcp != (stream->transport == TRANSPORT_TCP))
		return FLOW_IDLE;
	if (flow->ports->tcp)
		return first ? FLOW_TCP : FLOW_IDLE;
	if (stream->transport != TRANSPORT_RTP) {
		if (!flow->negotiated || !carries_rtp(flow->leg, flow->index))
			return first ? FLOW_OPAQUE : FLOW_IDLE;
		muxed = true;
	}
	if (muxed)
		return first ? FLOW_MUXED : FLOW_IDLE;
	return first ? FLOW_RTP : FLOW_RTCP;
}

/* Finds what either end has proposed for a stream that is not agreed yet. */
static const struct stream *proposed(const struct call *call, struct call_flow *flow)
{
	const struct leg *leg = flow->leg;
	const struct stream *own = description_stream(leg->pending, flow->index);

	flow->described = own;
	if (own)
		return own;
	if (leg->remote && !description_stream(leg_partner(call, leg)->pending, flow->index))
		return NULL;
	return description_stream(flow->side->local, flow->index);
}

bool side_flow(const struct call *call, const struct side *side, size_t index,
	       enum component component, struct call_flow *flow)
{
	if (index >= side_stream_count(side) || !side->ports[index].current.port)
		return false;

	flow->side = side;
	flow->leg = &call->legs[side->holder];
	flow->index = index;
	flow->component = component;
	flow->ports = &side->ports[index].current;
	flow->id = flow->ports->flow + component;
	flow->negotiated = leg_negotiated(flow->leg, index);
	flow->described = flow->negotiated;
	if (flow->negotiated && flow->negotiated->carrier != index)
		return false;
	flow->stream = flow->negotiated ? &flow->leg->remote->streams[index] : proposed(call, flow);
	if (!stream_needs_relay(flow->stream))
		return false;

	flow->kind = kind_of(flow);
	return flow->kind != FLOW_IDLE;
}

bool call_next_flow(const struct call *call, struct call_flow *flow)
{
	const size_t per_side = 2UL * MAX_STREAMS;

	while (flow->cursor / per_side < call->side_count) {
		const struct side *side = &call->sides[flow->cursor / per_side];
		size_t place = flow->cursor % per_side;

		flow->cursor += place / 2 < side_stream_count(side) ? 1 : per_side - place;
		if (side_flow(call, side, place / 2, place % 2, flow))
			return true;
	}
	return false;
}

bool call_find_flow(const struct call *call, flow_id id, struct call_flow *flow)
{
	*flow = (struct call_flow){ 0 };
	call_for_each_pair(call, pair) {
		if (pair.ports->port && id - pair.ports->flow <= COMPONENT_RTCP)
			return side_flow(call, &call->sides[pair.side], pair.index,
					 id - pair.ports->flow, flow) &&
			       flow->id == id;
	}
	return false;
}

bool call_leg_flow(const struct call *call, const struct leg *leg, size_t index,
		   enum component component, struct call_flow *flow)
{
	return side_flow(call, leg_side(call, leg), index, component, flow) && flow->leg == leg;
}

bool call_next_pair(const struct call *call, struct pair_cursor *cursor)
{
	for (; cursor->side < call->side_count; cursor->side++, cursor->next = 0) {
		const struct side *side = &call->sides[cursor->side];

		cursor->index = cursor->next / 2;
		if (cursor->index < side_stream_count(side)) {
			struct side_ports *ports = &side->ports[cursor->index];

			cursor->ports = cursor->next++ % 2 ? &ports->pending : &ports->current;
			return true;
		}
	}
	return false;
}

/*
 * A leg names its partner by index, or by call-id and name if that is in another call. A join holds
 * only while both name each other, so either can end it alone.
 */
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

bool call_has_party(const struct call *call)
{
	for (size_t i = 0; i < call->leg_count; i++) {
		if (!call->legs[i].ended && !leg_is_subscriber(&call->legs[i]))
			return true;
	}
	return false;
}

const struct stream *call_stream_as_sent(const struct call *call, const struct leg *leg,
					 size_t index)
{
	const struct leg *partner = leg_joined_to(call, leg).leg;

	return &(partner && leg_negotiated(partner, index) ? partner : leg)->remote->streams[index];
}

static bool is_meant_to_flow(const struct stream *from, const struct stream *to)
{
	/* With ICE, 0.0.0.0 only stands in for candidates that are still to come. */
	return stream_sends(from) && stream_receives(to) && (!to->zero_address || to->ice);
}

/* Returns the partner's words for an agreed stream, if the two legs are joined. */
static const struct stream *partners_stream(const struct call *call, const struct call_flow *flow)
{
	const struct leg *partner = leg_joined_to(call, flow->leg).leg;

	return flow->negotiated && partner ? description_stream(partner->remote, flow->index)
					   : NULL;
}

bool call_flow_should_send(const struct call *call, const struct call_flow *flow)
{
	const struct stream *other = partners_stream(call, flow);

	return other && !call->end && flow_mode_receives(flow->leg->controls->mode) &&
	       is_meant_to_flow(flow->stream, other);
}

bool call_is_held(const struct call *call)
{
	call_for_each_flow(call, flow) {
		const struct stream *other = partners_stream(call, &flow);

		if (other && leg_mode(flow.leg) == MODE_SENDRECV &&
		    leg_mode(leg_joined_to(call, flow.leg).leg) == MODE_SENDRECV &&
		    is_meant_to_flow(flow.stream, other) && is_meant_to_flow(other, flow.stream))
			return false;
	}
	return call->answered;
}

static void for_each_part(const struct call *call, void (*visit)(const void *part),
			  void (*visit_description)(const struct description *description))
{
	const void *const own[] = { call->certificate,	  call->warning,       call->recording,
				    call->recording_note, call->notify_socket, call->notify_tag };

	for (size_t i = 0; i < ARRAY_SIZE(own); i++)
		visit(own[i]);
	for (size_t i = 0; i < call->leg_count; i++) {
		const struct leg *leg = &call->legs[i];
		const void *const parts[] = { leg->name,     leg->label,     leg->negotiated,
					      leg->far_call, leg->far_leg,   leg->closed,
					      leg->controls, leg->party_key, leg->relay_key,
					      leg->data,     leg->sources };

		for (size_t k = 0; k < ARRAY_SIZE(parts); k++)
			visit(parts[k]);
		visit_description(leg->remote);
		visit_description(leg->pending);
	}
	for (size_t i = 0; i < call->side_count; i++) {
		const struct side *side = &call->sides[i];
		const void *const parts[] = { side->name, side->interface, side->origin, side->ice,
					      side->pending_ice };

		for (size_t k = 0; k < side_stream_count(side); k++)
			visit(side->ports[k].bases);
		for (size_t k = 0; k < ARRAY_SIZE(parts); k++)
			visit(parts[k]);
		/* The count of streams is in `local`, so that goes last. */
		visit_description(side->local);
	}
}

static void hold_description(const struct description *description)
{
	part_hold(description);
}

static void *copy_array(const void *items, size_t count, size_t size, bool *failed)
{
	void *copy = count ? malloc(count * size) : NULL;

	*failed |= count && !copy;
	return copy ? memcpy(copy, items, count * size) : NULL;
}

int call_copy(struct call *copy, const struct call *call)
{
	bool failed = false;

	*copy = *call;
	copy->legs = copy_array(call->legs, call->leg_count, sizeof(*call->legs), &failed);
	copy->sides = copy_array(call->sides, call->side_count, sizeof(*call->sides), &failed);
	copy->leg_count = copy->legs ? call->leg_count : 0;
	copy->side_count = copy->sides ? call->side_count : 0;
	for (size_t i = 0; i < copy->side_count; i++) {
		struct side *side = &copy->sides[i];

		side->ports = copy_array(side->ports, side_stream_count(side), sizeof(*side->ports),
					 &failed);
		side->local = side->ports ? side->local : NULL;
	}
	for_each_part(copy, part_hold, hold_description);
	return failed ? -ENOMEM : 0;
}

void call_free_parts(struct call *call)
{
	for_each_part(call, part_drop, description_drop);
	for (size_t i = 0; i < call->side_count; i++)
		free(call->sides[i].ports);
	free(call->legs);
	free(call->sides);
}

void call_clear(struct call *call)
{
	call_free_parts(call);
	part_drop(call->id);
	memset(call, 0, CALL_STORED_SIZE);
}

__s64 call_wall_time(__s64 time)
{
	return time + wall_epoch();
}

const char *call_end_name(enum call_end end)
{
	static const char *const names[END_COUNT] = {
		[END_NONE] = "none",
		[END_DELETED] = "deleted",
		[END_TIMEOUT] = "timeout",
		[END_SILENT_TIMEOUT] = "silent_timeout",
		[END_OFFER_TIMEOUT] = "offer_timeout",
		[END_FINAL_TIMEOUT] = "final_timeout",
		[END_FORCED] = "forced",
	};

	return names[end];
}
