/* SPDX-License-Identifier: BSD-2-Clause */
/* The one way from a call to its flows: all that a flow is told follows from the call as it is. */
#include "call/internal.h"
#include "forward/flow.h"

static enum reason mute_of(const struct call *call, const struct leg *leg)
{
	enum early_media early = call->calls->options.early_media;

	/* A call that lingers still relays: its delete may have been for a failed re-INVITE. */
	if (leg->ended)
		return REASON_ENDED;
	if (leg_is_left_aside(call, leg))
		return REASON_LOSING_BRANCH;
	/* The gate comes before the block, which would let DTMF events through. */
	if (call->phase == CALL_RINGING &&
	    (early == EARLY_MEDIA_NONE || (early == EARLY_MEDIA_BACKWARD && leg->caller)))
		return REASON_GATED;
	return call->blocked || leg->blocked ? REASON_BLOCKED : REASON_NONE;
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

static flow_id rtcp_flow_of(const struct call_flow *other)
{
	return other->kind == FLOW_RTP ? other->id + 1 : other->id;
}

/* Of the streams on these ports, the first audio one gets the fast path. */
static size_t main_stream(const struct call_flow *flow)
{
	const struct description *remote = flow->leg->remote;

	for (size_t i = 0; flow->side->local->converted && i < remote->count; i++) {
		const struct negotiated *negotiated = leg_negotiated(flow->leg, i);

		if (negotiated && negotiated->carrier == flow->index &&
		    span_is_like(span_of(remote->streams[i].type), "audio"))
			return i;
	}
	return flow->index;
}

static void set_peers(const struct call *call, const struct call_flow *flow,
		      struct flow_terms *terms)
{
	const struct leg *leg = flow->leg;
	struct call_flow main, other;

	/* The pinned flow goes on sending to a call whose own record has yet to be read. */
	if (call->calls->restoring && leg->far_call[0] &&
	    !calls_find(call->calls, span_of(leg->far_call))) {
		struct flow_report report;

		flow_report(call->calls->datapath, flow->id, &report);
		terms->peer = report.peer;
		terms->rtcp_peer = report.rtcp_peer;
	}
	if (!call_peer_flow(call, flow, main_stream(flow), &main))
		return;

	/* If the parties may be muxing, RTCP leaves by the kind of port that it came to. */
	bool as_it_came = flow->stream->mux == RTCP_UNKNOWN && flow->component == COMPONENT_RTP;

	terms->rtcp_peer = as_it_came ? main.id : rtcp_flow_of(&main);
	terms->peer = flow->kind == FLOW_RTCP ? terms->rtcp_peer : main.id;

	/* A bundle may face streams that have ports of their own. */
	for (size_t i = 0; i < leg->remote->count && terms->bundle.count < MAX_BUNDLE_MEMBERS;
	     i++) {
		const struct negotiated *negotiated = leg_negotiated(leg, i);

		if (!negotiated || negotiated->carrier != flow->index ||
		    !call_peer_flow(call, flow, i, &other) || other.id == main.id)
			continue;

		struct bundle_member *member = &terms->bundle.members[terms->bundle.count++];

		*member = (struct bundle_member){ .peer = other.id,
						  .rtcp_peer = rtcp_flow_of(&other) };
		memcpy(member->payload_types, other.leg->remote->streams[i].payload_types,
		       sizeof(member->payload_types));
	}
}

bool leg_has_source(const struct call *call, const struct leg *leg)
{
	const struct latch_networks *proxies = &call->calls->options.trusted_proxies;

	for (__u32 i = 0; i < proxies->allow_count; i++)
		if (network_contains(&proxies->allow[i], &leg->remote->signalled))
			return false;
	return ip_is_set(&leg->remote->signalled);
}

static void set_addresses(const struct call *call, const struct call_flow *flow,
			  struct flow_terms *terms)
{
	const struct description *remote = flow->leg->remote;
	const struct stream *stream = flow->stream;

	if (leg_has_source(call, flow->leg))
		terms->signalled = remote->signalled;
	terms->sdp = flow->component == COMPONENT_RTCP ? stream->rtcp : stream->rtp;
	terms->fallback = terms->sdp;
	if (stream->by_proxy)
		terms->sdp.port = 0;

	/* A host name is never resolved: where it signals from is the best guess at its address. */
	if (!ip_is_set(&stream->rtp.ip) && (stream->zero_address || !stream->rtp.port))
		terms->fallback = (struct endpoint){ 0 };
	else if (ip_is_set(&terms->signalled) &&
		 (remote->use_signalled || !ip_is_set(&terms->fallback.ip)))
		terms->fallback.ip = terms->signalled;
}

/* Adds the payload types that `words` list for the streams that travel on the flow's ports. */
static void add_clocks(__u32 clocks[FLOW_CLOCKS], const struct description *words,
		       const struct call_flow *flow)
{
	size_t count = 0;

	while (count < FLOW_CLOCKS && clocks[count])
		count++;
	for (size_t i = 0; words && i < words->count; i++) {
		const struct negotiated *negotiated = leg_negotiated(flow->leg, i);
		const __u32 *listed = words->streams[i].clocks;

		if (!negotiated || negotiated->carrier != flow->index)
			continue;
		for (size_t k = 0; k < FLOW_CLOCKS && listed[k] && count < FLOW_CLOCKS; k++) {
			size_t seen = 0;

			while (seen < count && clocks[seen] >> 24 != listed[k] >> 24)
				seen++;
			if (seen == count)
				clocks[count++] = listed[k];
		}
	}
}

static void set_ice(const struct call_flow *flow, struct flow_terms *terms)
{
	const struct side *side = flow->side;
	/* The checks of a party that was offered ICE often overtake its answer. */
	bool awaited = !flow->described && flow->stream->ice;

	if (flow->negotiated ? !flow->negotiated->uses_ice : !awaited)
		return;
	terms->keys.ice = side->ice;
	if (side->pending_ice->ufrag[0])
		terms->keys.next_ice = side->pending_ice;
	else if (flow->negotiated)
		terms->keys.ice_party = span_of(flow->stream->ice_ufrag);
}

bool legs_force_sendrecv(const struct call *call, const struct leg *one, const struct leg *other)
{
	return call->calls->options.force_sendrecv ||
	       (leg_side(call, one)->choices.flags | leg_side(call, other)->choices.flags) &
		       CHOICE_FORCE_SENDRECV;
}

/* What a party sends only so as to latch must not reach one that has asked for nothing. */
static enum flow_mode mode_of(const struct call *call, const struct call_flow *flow)
{
	const struct leg *partner = leg_partner(call, flow->leg);
	const struct stream *other = description_stream(partner->remote, flow->index);
	enum flow_mode mode = leg_mode(flow->leg);

	if (!other || stream_receives(other) || other->bundled ||
	    other->transport != TRANSPORT_RTP || partner == flow->leg ||
	    !legs_force_sendrecv(call, flow->leg, partner))
		return mode;
	return mode == MODE_SENDRECV ? MODE_SENDONLY : mode == MODE_RECVONLY ? MODE_INACTIVE : mode;
}

static void set_controls(const struct call *call, const struct call_flow *flow,
			 struct flow_terms *terms)
{
	struct call_flow first = *flow;
	size_t index = 0;

	terms->controls = *flow->leg->controls;
	terms->controls.mode = mode_of(call, flow);
	terms->controls.max_kbps = terms->controls.max_kbps ?: call->calls->options.max_kbps;
	/* A limit is the leg's, so all of its flows draw on the first one's bucket. */
	while (index <= flow->index && !side_flow(call, flow->side, index, COMPONENT_RTP, &first))
		index++;
	terms->bucket = first.id;
}

/* A leg that awaits its media is not open to the first sender, unless that was asked for. */
static bool may_latch(const struct leg *leg, const struct flow_terms *terms)
{
	return !leg_awaits_media(leg) || ip_is_set(&terms->signalled) ||
	       leg->controls->allow_count || terms->policy == LATCH_OPEN;
}

static void derive(const struct call *call, const struct call_flow *flow, struct flow_terms *terms,
		   struct sdes_key keys[SDES_MAX_KEYS])
{
	const struct leg *leg = flow->leg,
			 *partner = leg_joined_to(call, leg).leg ?: leg_partner(call, leg);

	terms->kind = flow->kind;
	terms->policy = leg->has_policy ? leg->policy : call->policy;
	terms->tos = leg->has_dscp ? leg->dscp << 2 : call->tos;
	set_controls(call, flow, terms);
	terms->mute = mute_of(call, leg);
	set_ice(flow, terms);
	protection_derive(call, flow, terms, keys);
	if (!flow->negotiated)
		return;

	set_addresses(call, flow, terms);
	terms->flags = (may_latch(leg, terms) ? FLOW_SIGNALLED : 0) | leg->remote->flags;
	if ((call->recording[0] && !call->end) || call->has_subscriber)
		terms->flags |= FLOW_COPIED;
	set_peers(call, flow, terms);
	/* A party sends with the payload types that the other one listed (RFC 3264, 5.1). */
	add_clocks(terms->clocks, partner->remote, flow);
	add_clocks(terms->clocks, leg->remote, flow);
	terms->tcp.connect = flow->ports->tcp && flow->negotiated->connects && !call->foreign;
	terms->tcp.awaited = description_stream(leg->pending, flow->index) ||
			     description_stream(partner->pending, flow->index);
	terms->tcp.fresh = flow->negotiated->reconnects;
}

static void apply_stream(struct call *call, const struct side *side, size_t index)
{
	struct side_ports *ports = &side->ports[index];

	for (enum component component = 0; ports->current.port && component < 2; component++) {
		struct flow_terms terms = { .kind = FLOW_IDLE,
					    .peer = NO_FLOW,
					    .rtcp_peer = NO_FLOW };
		struct sdes_key keys[SDES_MAX_KEYS];
		struct call_flow flow;

		if (side_flow(call, side, index, component, &flow))
			derive(call, &flow, &terms, keys);
		flow_apply(call->calls->datapath, ports->current.flow + component, &terms,
			   ports->exchange);
	}
	ports->exchange = EXCHANGE_NONE;
}

void call_apply(struct call *call)
{
	call->has_subscriber = false;
	for (size_t i = 0; i < call->leg_count; i++)
		call->has_subscriber |= !call->legs[i].ended && leg_is_subscriber(&call->legs[i]);
	for (size_t i = 0; i < call->side_count; i++) {
		for (size_t index = 0; index < side_stream_count(&call->sides[i]); index++)
			apply_stream(call, &call->sides[i], index);
	}
}

void call_apply_far(struct calls *calls, const struct call *call)
{
	for (size_t i = 0; i < call->leg_count; i++) {
		struct call *far = calls_find(calls, span_of(call->legs[i].far_call));
		const struct leg *leg = far && far->id != call->id
						? call_find_leg(far, span_of(call->legs[i].far_leg))
						: NULL;

		if (!leg)
			continue;
		for (size_t k = 0; k < side_stream_count(leg_side(far, leg)); k++)
			apply_stream(far, leg_side(far, leg), k);
		/* The change may have ended a hold, and the silence of that hold was no fault. */
		if (!calls->restoring && !far->end && !far->forced) {
			far->resumed = (__s64)clock_coarse();
			call_set_timer(far);
		}
	}
}
