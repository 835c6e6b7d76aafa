/* SPDX-License-Identifier: BSD-2-Clause */
/* The one way from a call to its flows: every flow's terms follow from the call as it now is. */
#include "call/internal.h"
#include "forward/flow.h"

static enum reason mute_of(const struct call *call, const struct party *party)
{
	enum early_media early = call->calls->options.early_media;

	/* A call that lingers still relays: its delete may have been for a failed re-INVITE. */
	if (party->deleted)
		return REASON_ENDED;
	if (!party_is_live(call, party))
		return REASON_LOSING_BRANCH;
	/* Before the block, which would let DTMF events through the gate. */
	if (!call->gate_open &&
	    (early == EARLY_MEDIA_NONE || (early == EARLY_MEDIA_BACKWARD && party->caller)))
		return REASON_GATED;
	return call->blocked || party->blocked ? REASON_BLOCKED : REASON_NONE;
}

static void set_peers(const struct call *call, const struct call_flow *flow,
		      struct flow_terms *terms)
{
	const struct party *peer = party_peer(call, flow->party);
	struct call_flow other;

	if (!party_is_live(call, flow->party) ||
	    !call_party_flow(call, peer, flow->index, COMPONENT_RTP, &other) || !other.agreed ||
	    other.ports->tcp != flow->ports->tcp)
		return;

	/* If the parties may be muxing, RTCP leaves by the kind of port that it came to. */
	bool as_it_came = flow->stream->mux_unknown && flow->component == COMPONENT_RTP;

	terms->rtcp_peer = other.kind == FLOW_RTP && !as_it_came ? other.id + 1 : other.id;
	terms->peer = flow->kind == FLOW_RTCP ? terms->rtcp_peer : other.id;
}

static void set_addresses(const struct call_flow *flow, const struct media *media,
			  struct flow_terms *terms)
{
	const struct stream *stream = flow->stream;

	terms->signalled = media->signalled;
	terms->sdp = flow->component == COMPONENT_RTCP ? stream->rtcp : stream->rtp;
	terms->fallback = terms->sdp;
	if (stream->by_proxy)
		terms->sdp.port = 0;

	/* A host name is never resolved: where it signals from is the best guess at its address. */
	if (!ip_is_set(&stream->rtp.ip) && stream->zero_address)
		terms->fallback = (struct endpoint){ 0 };
	else if (ip_is_set(&media->signalled) &&
		 (media->use_signalled || !ip_is_set(&terms->fallback.ip)))
		terms->fallback.ip = media->signalled;
}

static void add_clocks(__u32 clocks[FLOW_CLOCKS], const struct media *media, size_t carrier)
{
	size_t count = 0;

	while (count < FLOW_CLOCKS && clocks[count])
		count++;
	for (size_t i = 0; media && i < media->count; i++) {
		const struct stream *stream = &media->streams[i];

		if (!stream->relayed || stream->carrier != carrier)
			continue;
		for (size_t k = 0; k < FLOW_CLOCKS && stream->clocks[k] && count < FLOW_CLOCKS;
		     k++) {
			size_t seen = 0;

			while (seen < count && clocks[seen] >> 24 != stream->clocks[k] >> 24)
				seen++;
			if (seen == count)
				clocks[count++] = stream->clocks[k];
		}
	}
}

/* An answer picks one of the offer's a=crypto lines by repeating its tag (RFC 4568, 5.1.2). */
static size_t agreed_keys(const struct stream *own, const struct stream *other,
			  struct sdes_key keys[SDES_MAX_KEYS])
{
	size_t count = 0;

	for (size_t i = 0; other && i < own->key_count; i++) {
		for (size_t k = 0; k < other->key_count; k++) {
			if (own->keys[i].tag == other->keys[k].tag) {
				keys[count++] = own->keys[i];
				break;
			}
		}
	}
	return count;
}

static void set_ice(const struct call_flow *flow, struct flow_terms *terms)
{
	const struct leg *leg = flow->leg;
	/* The checks of a party that was offered ICE often overtake its answer. */
	bool awaited = !flow->described && leg->streams[flow->index].ice;

	if (flow->agreed ? !flow->stream->uses_ice : !awaited)
		return;
	terms->keys.ice = &leg->ice;
	if (leg->next_ice.ufrag[0])
		terms->keys.next_ice = &leg->next_ice;
	else if (flow->agreed)
		terms->keys.ice_party = span_of(flow->stream->ice_ufrag);
}

static void derive(const struct call *call, const struct call_flow *flow, struct flow_terms *terms,
		   struct sdes_key keys[SDES_MAX_KEYS])
{
	const struct media *own = flow->party->agreed;
	const struct media *other = party_peer(call, flow->party)->agreed;
	const struct stream *theirs = media_stream(other, flow->index);

	terms->kind = flow->kind;
	terms->policy = call->policy;
	terms->tos = call->tos;
	terms->mute = mute_of(call, flow->party);
	set_ice(flow, terms);
	if (!flow->agreed)
		return;

	terms->flags = FLOW_SIGNALLED | own->flags;
	set_peers(call, flow, terms);
	set_addresses(flow, own, terms);
	/* A party sends with the payload types that the other one listed (RFC 3264, 5.1). */
	add_clocks(terms->clocks, other, flow->index);
	add_clocks(terms->clocks, own, flow->index);
	terms->keys.sdes = keys;
	terms->keys.sdes_count = agreed_keys(flow->stream, theirs, keys);
	terms->keys.sdes_unmatched =
		!terms->keys.sdes_count && flow->stream->key_count && theirs && theirs->key_count;
	terms->tcp.connect = flow->stream->connects && !call->foreign;
	terms->tcp.awaited = media_stream(flow->party->offered, flow->index) ||
			     media_stream(party_peer(call, flow->party)->offered, flow->index);
	terms->tcp.fresh = flow->stream->reconnects;
}

static void apply_stream(struct call *call, const struct leg *leg, size_t index)
{
	struct datapath *datapath = call->calls->datapath;
	struct leg_stream *stream = &leg->streams[index];

	for (enum component component = 0; stream->ports.port && component < 2; component++) {
		struct flow_terms terms = { .kind = FLOW_IDLE,
					    .peer = NO_FLOW,
					    .rtcp_peer = NO_FLOW };
		struct sdes_key keys[SDES_MAX_KEYS];
		flow_id id = stream->ports.flow + component;
		struct call_flow flow;

		if (leg_flow(call, leg, index, component, &flow))
			derive(call, &flow, &terms, keys);
		flow_apply(datapath, id, &terms, stream->exchange);
	}
	stream->exchange = EXCHANGE_NONE;
}

void call_apply(struct call *call)
{
	for (size_t i = 0; i < call->leg_count; i++) {
		for (size_t index = 0; index < call->legs[i].stream_count; index++)
			apply_stream(call, &call->legs[i], index);
	}
}
