/* SPDX-License-Identifier: BSD-2-Clause */
/* Reading a call: its parties, and which of its ports are flows in use. */
#include "base/wall.h"
#include "call/internal.h"

struct party *call_find_party(const struct call *call, struct span tag)
{
	for (size_t i = 0; tag.length && i < call->party_count; i++) {
		if (span_is(tag, call->parties[i].tag))
			return &call->parties[i];
	}
	return NULL;
}

/* Does RTP travel on this stream's ports, its own or that of another in its bundle? */
static bool carries_rtp(const struct media *media, size_t index)
{
	for (size_t i = 0; i < media->count; i++) {
		const struct stream *stream = &media->streams[i];

		if (stream->relayed && stream->carrier == index &&
		    stream->transport == TRANSPORT_RTP)
			return true;
	}
	return false;
}

static enum flow_kind kind_of(const struct call_flow *flow)
{
	const struct stream *stream = flow->stream;
	bool first = flow->component == COMPONENT_RTP;
	bool muxed = flow->agreed ? stream->muxed : stream->rtcp_mux_only;

	if (flow->ports->tcp != (stream->transport == TRANSPORT_TCP))
		return FLOW_IDLE;
	if (flow->ports->tcp)
		return first ? FLOW_TCP : FLOW_IDLE;
	if (stream->transport != TRANSPORT_RTP) {
		if (!flow->agreed || !carries_rtp(flow->party->agreed, flow->index))
			return first ? FLOW_OPAQUE : FLOW_IDLE;
		muxed = true;
	}
	if (muxed)
		return first ? FLOW_MUXED : FLOW_IDLE;
	return first ? FLOW_RTP : FLOW_RTCP;
}

/* The offer, by either side, that a stream's ports are waiting to have answered. */
static const struct stream *awaited(const struct call *call, struct call_flow *flow)
{
	const struct party *peer = party_peer(call, flow->party);
	const struct stream *stream = media_stream(flow->party->offered, flow->index);

	flow->described = stream;
	if (!stream)
		stream = media_stream(peer->offered, flow->index);
	if (!stream && !flow->party->agreed) /* another branch has answered it */
		stream = media_stream(peer->agreed, flow->index);
	return stream;
}

bool leg_flow(const struct call *call, const struct leg *leg, size_t index,
	      enum component component, struct call_flow *flow)
{
	if (index >= leg->stream_count || !leg->streams[index].ports.port)
		return false;

	flow->leg = leg;
	flow->party = &call->parties[leg->party];
	flow->index = index;
	flow->component = component;
	flow->ports = &leg->streams[index].ports;
	flow->id = flow->ports->flow + component;
	flow->stream = media_stream(flow->party->agreed, index);
	flow->agreed = flow->described = flow->stream && flow->stream->relayed;
	if (flow->agreed && flow->stream->carrier != index)
		return false;
	if (!flow->agreed)
		flow->stream = awaited(call, flow);
	if (!stream_needs_relay(flow->stream))
		return false;

	flow->kind = kind_of(flow);
	return flow->kind != FLOW_IDLE;
}

bool call_next_flow(const struct call *call, struct call_flow *flow)
{
	const size_t per_leg = 2UL * MAX_STREAMS;

	while (flow->cursor / per_leg < call->leg_count) {
		const struct leg *leg = &call->legs[flow->cursor / per_leg];
		size_t place = flow->cursor % per_leg;

		flow->cursor += place / 2 < leg->stream_count ? 1 : per_leg - place;
		if (leg_flow(call, leg, place / 2, place % 2, flow))
			return true;
	}
	return false;
}

bool call_find_flow(const struct call *call, flow_id id, struct call_flow *flow)
{
	*flow = (struct call_flow){ 0 };
	while (call_next_flow(call, flow)) {
		if (flow->id == id)
			return true;
	}
	return false;
}

bool call_party_flow(const struct call *call, const struct party *party, size_t index,
		     enum component component, struct call_flow *flow)
{
	return leg_flow(call, &call->legs[party->leg], index, component, flow) &&
	       flow->party == party;
}

bool call_next_pair(const struct call *call, struct pair_cursor *cursor)
{
	for (; cursor->leg < call->leg_count; cursor->leg++, cursor->next = 0) {
		const struct leg *leg = &call->legs[cursor->leg];

		if (cursor->next / 2 < leg->stream_count) {
			struct leg_stream *stream = &leg->streams[cursor->next / 2];

			cursor->ports = cursor->next++ % 2 ? &stream->next : &stream->ports;
			return true;
		}
	}
	return false;
}

static bool sends(const struct stream *stream)
{
	return stream->direction == DIRECTION_SENDRECV || stream->direction == DIRECTION_SENDONLY;
}

static bool receives(const struct stream *stream)
{
	/* With ICE, 0.0.0.0 only stands in for candidates that are still to come. */
	if (stream->zero_address && !stream->ice_digest)
		return false;
	return stream->direction == DIRECTION_SENDRECV || stream->direction == DIRECTION_RECVONLY;
}

/* The peer's side of an agreed stream, if the two are still talking. */
static const struct stream *other_side(const struct call *call, const struct call_flow *flow)
{
	if (!flow->agreed || !party_is_live(call, flow->party))
		return NULL;
	return media_stream(party_peer(call, flow->party)->agreed, flow->index);
}

bool call_flow_should_send(const struct call *call, const struct call_flow *flow)
{
	const struct stream *other = other_side(call, flow);

	return other && !call->end && sends(flow->stream) && receives(other);
}

bool call_is_held(const struct call *call)
{
	call_for_each_flow(call, flow) {
		const struct stream *other = other_side(call, &flow);

		if (other && sends(flow.stream) && receives(other) && sends(other) &&
		    receives(flow.stream))
			return false;
	}
	return call->answered;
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
