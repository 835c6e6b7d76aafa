/* SPDX-License-Identifier: BSD-2-Clause */
/* Gives a leg the streams, keys and ports that a controller asks for. */
#include "base/ip.h"
#include "call/internal.h"
#include "call/legs.h"
#include "crypto/suite.h"

/* What a leg is to become. */
struct leg_update {
	struct description remote;
	struct stream streams[MAX_STREAMS];
	struct negotiated negotiated[MAX_STREAMS];
	struct sdes_key party_key;
};

/* A stream that goes on keeps what an offer and answer settled for it, such as ICE and its keys. */
static void update_stream(struct stream *stream, struct negotiated *negotiated,
			  const struct stream *said)
{
	if (!stream_needs_relay(said) || !negotiated->relayed ||
	    stream->transport != said->transport) {
		struct stream before = *stream;

		*stream = *said;
		*negotiated = (struct negotiated){ 0 };
		/* The profile of a stream that has gone still tells that the leg is secure. */
		if (said->state == STREAM_DECLINED)
			memcpy(stream->protocol, before.protocol, sizeof(stream->protocol));
	}
	stream->state = said->state;
	stream->rtp = said->rtp;
	stream->rtcp = said->rtcp;
	stream->ipv6 = said->ipv6;
	stream->zero_address = said->zero_address;
	stream->by_proxy = false;
	memcpy(stream->clocks, said->clocks, sizeof(stream->clocks));
	memcpy(stream->codec_names, said->codec_names, sizeof(stream->codec_names));
	memcpy(stream->payload_types, said->payload_types, sizeof(stream->payload_types));
	memcpy(stream->type, said->type, sizeof(stream->type));
	if (!negotiated->uses_ice)
		negotiated->muxed = stream_offers_mux(said);
}

static void update_description(struct leg_update *update, const struct leg *leg,
			       const struct leg_request *request, bool is_new)
{
	static const struct stream declined = { .state = STREAM_DECLINED };
	static const struct stream unknown = { .type = "audio", .protocol = "RTP/AVP" };
	const struct description *said = request->description;
	const struct description *earlier = leg_description(leg);
	size_t before = leg->remote ? leg->remote->count : 0;
	struct description *remote = &update->remote;

	*remote = earlier ? *earlier : (struct description){ 0 };
	remote->streams = update->streams;
	remote->count = said && said->count > before ? said->count : before ?: is_new;
	for (size_t i = 0; i < remote->count; i++) {
		struct negotiated *negotiated = &update->negotiated[i];

		update->streams[i] = i < before ? leg->remote->streams[i] : unknown;
		*negotiated = i < before ? leg->negotiated[i] : (struct negotiated){ 0 };
		if (said)
			update_stream(&update->streams[i], negotiated,
				      description_stream(said, i) ?: &declined);
		/* A recorder pauses its copies by answering `inactive`. */
		if (leg_is_subscriber(leg) && description_stream(said, i))
			update->streams[i].direction = said->streams[i].direction;
		if ((said || is_new) && stream_needs_relay(&update->streams[i]) &&
		    !negotiated->relayed) {
			negotiated->relayed = true;
			negotiated->carrier = i;
		}
	}
	if (request->given & LEG_SIGNALLED_FROM)
		remote->signalled = request->signalled_from;
	if (request->given & LEG_LATCH) {
		remote->flags &= ~FLOW_ASYMMETRIC;
		remote->flags |= request->latch == LEG_LATCH_ASYMMETRIC ? FLOW_ASYMMETRIC : 0;
	}
}

/* Keys that a controller gives hold for each RTP stream of the leg, and for those that it adds. */
static void update_keys(struct leg_update *update, const struct leg *leg,
			const struct leg_request *request)
{
	if (!(request->given & LEG_SRTP) && !leg->relay_key->length)
		return;
	update->party_key = *leg->party_key;
	for (size_t i = 0; i < update->remote.count; i++) {
		struct stream *stream = &update->streams[i];

		if (stream->transport != TRANSPORT_RTP)
			continue;
		stream_set_names(stream, span_of(stream->type),
				 span_of(leg->relay_key->length ? "RTP/SAVP" : "RTP/AVP"));
		if (!update->negotiated[i].relayed)
			continue;
		stream->secure = leg->relay_key->length;
		stream->keys = &update->party_key;
		stream->key_count = leg->party_key->length > 0;
		stream->keyings = stream->secure ? KEYING_SDES : 0;
		update->negotiated[i].protection =
			stream->secure ? PROTECTION_SDES : PROTECTION_NONE;
		update->negotiated[i].relay_key = *leg->relay_key;
	}
}

/* Only an offer and answer can bring keys like those of the last, so `media` cannot. */
static int check_added_streams(const struct leg_update *update, const struct leg *leg,
			       const struct leg_request *request, struct error *err)
{
	const struct description *earlier = leg_description(leg);
	bool secure = false;

	if ((request->given & LEG_SRTP) || leg->relay_key->length)
		return 0;
	for (size_t i = 0; earlier && i < earlier->count; i++) {
		const struct stream *stream = &earlier->streams[i];

		secure |= (profile_parse(span_of(stream->protocol)) & PROFILE_SECURE) ||
			  (leg_negotiated(leg, i) && leg->negotiated[i].protection);
	}
	for (size_t i = 0; secure && i < update->remote.count; i++) {
		if (update->negotiated[i].relayed &&
		    update->streams[i].transport == TRANSPORT_RTP &&
		    !(leg_negotiated(leg, i) && leg->remote->streams[i].transport == TRANSPORT_RTP))
			return error_set(
				err, -CALL_INVALID,
				"stream %zu would be plain, on a leg that an offer made secure; add it by an offer, or give srtp too",
				i + 1);
	}
	return 0;
}

/* The ports follow the party's address, unless the request names their family. */
static int choose_interface(struct draft *draft, struct side *side,
			    const struct leg_request *request, const struct description *remote,
			    struct error *err)
{
	const struct stream *first = NULL;

	for (size_t i = remote->count; request->description && i-- > 0;) {
		if (stream_needs_relay(&remote->streams[i]) &&
		    ip_is_set(&remote->streams[i].rtp.ip))
			first = &remote->streams[i];
	}
	if (request->family || first)
		side->ipv6 = request->family ? request->family == AF_INET6 : first->ipv6;
	else if (!side_stream_count(side) && ip_is_set(&remote->signalled))
		side->ipv6 = !ip_is_v4(&remote->signalled);
	if (request->interface.length && !side_is_on(&draft->call, side, request->interface)) {
		for (size_t i = 0; i < side_stream_count(side); i++)
			side_release(draft, side, i);
		if (side_set_interface(side, request->interface))
			return error_no_memory(err);
	}

	const struct ip *local = &side_interface(&draft->call, side)->local;

	if (first && ip_is_v4(local) == first->ipv6 &&
	    !(ip_is_set(&remote->signalled) && ip_is_v4(&remote->signalled) == ip_is_v4(local)))
		return error_set(
			err, -CALL_INVALID,
			"the party's address %s cannot be reached from %s; choose an interface of its family",
			ip_string(&first->rtp.ip), ip_string(local));
	return 0;
}

static int provide_ports(struct draft *draft, struct side *side, const struct leg_update *update,
			 const struct leg_request *request, struct error *err)
{
	struct stream streams[MAX_STREAMS];
	struct description local = { .count = update->remote.count, .streams = streams };
	int rc = side_grow(side, local.count) ? error_no_memory(err) : 0;

	for (size_t i = 0; !rc && i < local.count; i++) {
		const struct negotiated *negotiated = &update->negotiated[i];
		const struct stream *remote = &update->streams[i];

		streams[i] = side->local->streams[i];
		streams[i].state = negotiated->relayed ? STREAM_OPEN : STREAM_DECLINED;
		streams[i].transport = remote->transport;
		streams[i].bundle = negotiated->relayed ? negotiated->carrier : i;
		streams[i].mux = negotiated->muxed ? RTCP_MUX : RTCP_APART;
		stream_set_names(&streams[i], span_of(remote->type), span_of(remote->protocol));
		local.converted |= side->local->converted || negotiated->protection;
		if (!negotiated->relayed || negotiated->carrier != i) {
			if (request->description)
				side_release(draft, side, i);
			continue;
		}
		rc = side_provide(draft, side, i, remote->transport == TRANSPORT_TCP, err);
		side_confirm_ports(draft, side, i);
		if (request->relatch)
			side->ports[i].exchange = EXCHANGE_RELATCH;
		else if (request->description && !side->ports[i].exchange)
			side->ports[i].exchange = EXCHANGE_ANSWERED;
	}
	return rc ?: side_describe(&draft->call, side, &local, err);
}

int leg_change_media(struct draft *draft, struct leg *leg, const struct leg_request *request,
		     struct error *err)
{
	struct side *side = leg_side(&draft->call, leg);
	bool is_new = !side->local && !leg_description(leg);
	unsigned int needing = LEG_SIGNALLED_FROM | LEG_LATCH | LEG_SRTP;
	struct leg_update update;
	int rc;

	if (!is_new && !request->description && !request->relatch && !request->family &&
	    !request->interface.length && !(request->given & needing))
		return 0;
	if (!is_new && !leg->remote && !request->description)
		return error_set(
			err, -CALL_INVALID,
			"the leg's offer has not been answered; wait for that, or give its media too");
	if (&draft->call.legs[side->holder] != leg && !request->description &&
	    (request->relatch || request->family || request->interface.length))
		return error_set(
			err, -CALL_INVALID,
			"another branch has the leg's ports; join the leg first, or give its media too");
	update_description(&update, leg, request, is_new);
	rc = check_added_streams(&update, leg, request, err);
	if (rc)
		return rc;
	update_keys(&update, leg, request);
	if (request->description)
		leg_take_side(&draft->call, leg);
	rc = choose_interface(draft, side, request, &update.remote, err);
	rc = rc ?: provide_ports(draft, side, &update, request, err);
	if (rc)
		return rc;
	if (request->description)
		draft->call.answered = draft->call.answered ?: draft->call.signalled;
	return leg_describe(leg, &update.remote, update.negotiated) ? error_no_memory(err) : 0;
}
