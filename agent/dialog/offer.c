/* SPDX-License-Identifier: BSD-2-Clause */
/* An offer takes ports, and settles what is offered onward. No media moves until the answer. */
#include "base/ip.h"
#include "dialog/internal.h"

/* Chooses whose ports a stream is offered on. One that the answer may yet unbundle needs its own.
 */
static size_t offered_carrier(const struct leg *offerer, const struct description *offer,
			      size_t index)
{
	const struct stream *stream = &offer->streams[index];
	const struct stream *first = description_stream(offer, stream->bundle);
	const struct negotiated *before = leg_negotiated(offerer, index);

	if (!stream->bundled || !stream_needs_relay(first) || first->state == STREAM_BUNDLE_ONLY ||
	    first->bundle != stream->bundle)
		return index;
	if (stream->state == STREAM_BUNDLE_ONLY || (before && before->carrier == stream->bundle))
		return stream->bundle;
	if (endpoint_is_set(&stream->rtp) && endpoint_equal(&stream->rtp, &first->rtp))
		return stream->bundle;
	return index;
}

static enum rtcp_mux offered_mux(const struct parties *parties, size_t index,
				 const struct stream *stream)
{
	const struct negotiated *ours = leg_negotiated(parties->offerer, index);
	const struct negotiated *theirs = leg_negotiated(parties->answerer, index);
	unsigned int options = parties->answerer_side->mux_options;
	bool passed_on = !(options & (MUX_DEMUX | MUX_REJECT));
	/* Where only the receiver muxes, the offer cannot be expected to say so. */
	bool kept = theirs && theirs->muxed && !(ours && ours->muxed);

	if (stream->transport != TRANSPORT_RTP)
		return RTCP_APART;
	if (options & MUX_REQUIRE || (passed_on && stream->mux == RTCP_MUX_ONLY))
		return RTCP_MUX_ONLY;
	if (options & MUX_OFFER || kept || (passed_on && stream->mux == RTCP_MUX))
		return RTCP_MUX;
	return RTCP_APART;
}

static bool offers_ice(enum ice_option option, const struct stream *stream,
		       const struct negotiated *theirs)
{
	if (stream->transport == TRANSPORT_TCP || option == ICE_OPTION_REMOVE)
		return false;
	return option == ICE_OPTION_FORCE || stream->ice || (theirs && theirs->uses_ice);
}

static int offer_stream(struct draft *draft, const struct parties *parties,
			const struct media_request *request, const struct description *offer,
			size_t index, struct error *err)
{
	const struct stream *stream = &offer->streams[index];
	const struct negotiated *theirs = leg_negotiated(parties->answerer, index);
	struct stream *local = &parties->answerer_side->local->streams[index];
	bool tcp = stream->transport == TRANSPORT_TCP;

	if (!stream_needs_relay(stream)) {
		local->state = STREAM_DECLINED;
		return 0;
	}

	size_t carrier = offered_carrier(parties->offerer, offer, index);

	words_pass_on(local, stream, carrier);
	local->mux = offered_mux(parties, index, stream);
	/* A bundle-only stream has no credentials of its own. */
	if (offers_ice(request->ice, &offer->streams[carrier], theirs)) {
		local->ice = ICE_LITE;
		side_use_ice(parties->answerer_side);
	}
	if (tcp) {
		local->setup = stream->setup == SETUP_HOLDCONN ? SETUP_HOLDCONN : SETUP_PASSIVE;
		local->connection_existing =
			stream->connection_existing && theirs &&
			parties->answerer->remote->streams[index].transport == TRANSPORT_TCP;
	}
	if (carrier != index)
		return 0;

	/* The offerer's ports are taken now too, while the proxy can still turn to another relay.
	 */
	return side_provide(draft, parties->answerer_side, index, tcp, err)
		       ?: side_provide(draft, parties->offerer_side, index, tcp, err);
}

/* Returns the family that the party's media will use by these words; 0 if they do not tell. */
static int family_of(const struct leg *party, const struct description *words)
{
	for (size_t i = 0; i < words->count; i++) {
		const struct stream *stream = &words->streams[i];
		const struct negotiated *before = leg_negotiated(party, i);

		if (!stream_needs_relay(stream) || stream->state == STREAM_BUNDLE_ONLY)
			continue;
		/* With ICE, c= is just one candidate of many. */
		if (before && before->uses_ice)
			return 0;
		if (words->use_signalled && ip_is_set(&words->signalled))
			return ip_family(&words->signalled);
		return stream->ipv6 ? AF_INET6 : AF_INET;
	}
	return 0;
}

static void choose_families(const struct parties *parties, const struct media_request *request,
			    const struct description *offer)
{
	const struct leg *receiver = parties->answerer;
	int family = family_of(parties->offerer, offer);

	if (family)
		parties->offerer_side->ipv6 = family == AF_INET6;
	if (!side_stream_count(parties->answerer_side))
		parties->answerer_side->ipv6 =
			request->family ? request->family == AF_INET6 : parties->offerer_side->ipv6;

	/* The receiver's own offer came to nothing, and so did any move that it proposed. */
	family = receiver->pending && receiver->remote ? family_of(receiver, receiver->remote) : 0;
	if (family)
		parties->answerer_side->ipv6 = family == AF_INET6;
}

static bool restarts_ice(const struct leg *offerer, const struct description *offer)
{
	for (size_t i = 0; i < offer->count; i++) {
		const struct negotiated *before = leg_negotiated(offerer, i);
		__u32 digest = offer->streams[i].ice_digest;

		if (digest && before && before->carrier == i && offerer->remote->streams[i].ice &&
		    digest != offerer->remote->streams[i].ice_digest)
			return true;
	}
	return false;
}

int offer_apply(struct draft *draft, const struct media_request *request, struct error *err)
{
	struct call *call = &draft->call;
	struct parties parties;
	int rc = parties_of_offer(call, request, &parties, err);

	if (rc)
		return rc;

	struct leg *offerer = parties.offerer;
	auto_free struct description *offer = words_heard(request, leg_description(offerer));

	if (!offer)
		return error_no_memory(err);
	choose_families(&parties, request, offer);
	if (side_grow(parties.offerer_side, offer->count) ||
	    side_grow(parties.answerer_side, offer->count) ||
	    (request->label.length && name_set(&offerer->label, request->label)))
		return error_no_memory(err);

	/* A restart is passed on: it may stand for a new endpoint, which needs a new DTLS
	 * handshake. */
	side_restart_ice(parties.offerer_side, restarts_ice(offerer, offer));
	side_restart_ice(parties.answerer_side, restarts_ice(offerer, offer));
	parties.answerer_side->mux_options = request->rtcp_mux;
	for (size_t i = 0; !rc && i < offer->count; i++) {
		if (description_stream(offer, i))
			rc = offer_stream(draft, &parties, request, offer, i, err);
	}
	if (rc)
		return rc;

	/* An earlier offer that was never answered is void, but for the streams this one omits. */
	if (!request->partial)
		free(take_ptr(offerer->pending));
	if (description_merge(&offerer->pending, offer))
		return error_no_memory(err);
	if (!request->has_tos || request->tos >= 0) {
		call->has_tos = request->has_tos && request->tos <= 255;
		call->tos = call->has_tos ? (unsigned int)request->tos
					  : calls_options(call->calls)->tos;
	}
	return words_render(call, parties.answerer_side, request, err);
}
