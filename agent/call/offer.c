/* SPDX-License-Identifier: BSD-2-Clause */
/* An offer: takes ports, and settles what is offered onward. No media moves until the answer. */
#include "base/cleanup.h"
#include "base/ip.h"
#include "call/internal.h"

/* The stream as it is being relayed for this party, if it is. */
static const struct stream *in_force(const struct party *party, size_t index)
{
	const struct stream *stream = media_stream(party->agreed, index);

	return stream && stream->relayed ? stream : NULL;
}

/* Whose ports a stream is offered on. One that the answer may yet unbundle needs its own. */
static size_t offered_carrier(const struct party *offerer, const struct media *offer, size_t index)
{
	const struct stream *stream = &offer->streams[index];
	const struct stream *first = media_stream(offer, stream->bundle);
	const struct stream *before = in_force(offerer, index);

	if (!stream->bundled || !stream_needs_relay(first) || first->bundle_only ||
	    first->bundle != stream->bundle)
		return index;
	if (stream->bundle_only || (before && before->carrier == stream->bundle))
		return stream->bundle;
	if (endpoint_is_set(&stream->rtp) && endpoint_equal(&stream->rtp, &first->rtp))
		return stream->bundle;
	return index;
}

static void offer_mux(const struct dialog *dialog, size_t index, const struct stream *stream)
{
	struct leg_stream *told = &dialog->answerer_leg->streams[index];
	const struct stream *ours = in_force(dialog->offerer, index);
	const struct stream *theirs = in_force(dialog->answerer, index);
	unsigned int options = dialog->answerer_leg->rtcp_mux;
	bool passed_on = !(options & (MUX_DEMUX | MUX_REJECT));
	/* Where only the receiver muxes, the offer cannot be expected to say so. */
	bool kept = theirs && theirs->muxed && !(ours && ours->muxed);
	bool rtp = stream->transport == TRANSPORT_RTP;

	told->rtcp_mux_only =
		rtp && (options & MUX_REQUIRE || (passed_on && stream->rtcp_mux_only));
	told->rtcp_mux = rtp && (options & (MUX_OFFER | MUX_REQUIRE) || kept ||
				 (passed_on && stream->rtcp_mux));
}

static bool offers_ice(enum ice_option option, const struct stream *stream,
		       const struct stream *theirs)
{
	if (stream->transport == TRANSPORT_TCP || option == ICE_REMOVE)
		return false;
	return option == ICE_FORCE || stream->ice_digest || (theirs && theirs->uses_ice);
}

static int offer_stream(struct draft *draft, const struct dialog *dialog,
			const struct media_request *request, const struct media *offer,
			size_t index, struct error *err)
{
	const struct stream *stream = &offer->streams[index];
	const struct stream *theirs = in_force(dialog->answerer, index);
	struct leg_stream *told = &dialog->answerer_leg->streams[index];
	bool tcp = stream->transport == TRANSPORT_TCP;

	told->relayed = stream_needs_relay(stream);
	if (!told->relayed)
		return 0;

	told->carrier = offered_carrier(dialog->offerer, offer, index);
	/* A bundle-only stream has no credentials of its own. */
	told->ice = offers_ice(request->ice, &offer->streams[told->carrier], theirs);
	offer_mux(dialog, index, stream);
	told->setup = SETUP_NONE;
	if (tcp)
		told->setup = stream->setup == SETUP_HOLDCONN ? SETUP_HOLDCONN : SETUP_PASSIVE;
	told->connection_existing =
		tcp && stream->connection_existing && theirs && theirs->transport == TRANSPORT_TCP;
	if (told->ice && !dialog->answerer_leg->ice.ufrag[0])
		ice_credentials_make(&dialog->answerer_leg->ice);
	if (told->carrier != index)
		return 0;

	/* The offerer's are taken now too, while the proxy can still turn to another relay. */
	return leg_provide(draft, dialog->answerer_leg, index, tcp, err)
		       ?: leg_provide(draft, dialog->offerer_leg, index, tcp, err);
}

/* The family that the offerer's media will use; 0 if the offer does not tell. */
static int offered_family(const struct party *offerer, const struct media *offer)
{
	for (size_t i = 0; i < offer->count; i++) {
		const struct stream *stream = media_stream(offer, i);
		const struct stream *before = in_force(offerer, i);

		if (!stream_needs_relay(stream) || stream->bundle_only)
			continue;
		if (before && before->uses_ice) /* c= is then just one candidate of many */
			return 0;
		if (offer->use_signalled && ip_is_set(&offer->signalled))
			return ip_family(&offer->signalled);
		return stream->ipv6 ? AF_INET6 : AF_INET;
	}
	return 0;
}

static void choose_families(const struct dialog *dialog, const struct media_request *request,
			    const struct media *offer)
{
	int family = offered_family(dialog->offerer, offer);

	if (family)
		dialog->offerer_leg->ipv6 = family == AF_INET6;
	if (!dialog->answerer_leg->stream_count)
		dialog->answerer_leg->ipv6 =
			request->family ? request->family == AF_INET6 : dialog->offerer_leg->ipv6;

	/* The receiver's own offer came to nothing, and so did any move that it proposed. */
	const struct party *receiver = dialog->answerer;

	family = receiver->offered && receiver->agreed ? offered_family(receiver, receiver->agreed)
						       : 0;
	if (family)
		dialog->answerer_leg->ipv6 = family == AF_INET6;
}

static bool restarts_ice(const struct party *offerer, const struct media *offer)
{
	for (size_t i = 0; i < offer->count; i++) {
		const struct stream *stream = media_stream(offer, i);
		const struct stream *before = in_force(offerer, i);

		if (stream && before && before->carrier == i && before->ice_digest &&
		    stream->ice_digest && stream->ice_digest != before->ice_digest)
			return true;
	}
	return false;
}

/* A restart is passed on: it may stand for a new endpoint, which needs a new DTLS handshake. */
static void prepare_ice(struct leg *leg, bool restart)
{
	if (!restart)
		leg->next_ice = (struct ice_credentials){ 0 };
	else if (leg->ice.ufrag[0] && !leg->next_ice.ufrag[0])
		ice_credentials_make(&leg->next_ice);
}

static void set_tos(struct call *call, const struct media_request *request)
{
	if (request->has_tos && request->tos < 0)
		return;
	call->has_tos = request->has_tos && request->tos <= 255;
	call->tos = call->has_tos ? (unsigned int)request->tos : call->calls->options.tos;
}

int offer_apply(struct draft *draft, const struct media_request *request, struct error *err)
{
	struct dialog dialog;
	int rc = dialog_for_offer(&draft->call, request, &dialog, err);

	if (rc)
		return rc;

	struct party *offerer = dialog.offerer;
	auto_free struct media *offer = media_from_request(request, party_media(offerer));

	if (!offer)
		return error_no_memory(err);
	choose_families(&dialog, request, offer);
	if (leg_grow(dialog.offerer_leg, offer->count) ||
	    leg_grow(dialog.answerer_leg, offer->count) ||
	    (request->label.length && string_set(&offerer->label, request->label)))
		return error_no_memory(err);

	prepare_ice(dialog.offerer_leg, restarts_ice(offerer, offer));
	prepare_ice(dialog.answerer_leg, restarts_ice(offerer, offer));
	dialog.answerer_leg->rtcp_mux = request->rtcp_mux;
	for (size_t i = 0; i < offer->count; i++) {
		rc = media_stream(offer, i) ? offer_stream(draft, &dialog, request, offer, i, err)
					    : 0;
		if (rc)
			return rc;
	}

	/* An earlier offer that was never answered is void, but for the streams this one omits. */
	if (!request->partial)
		free(take_ptr(offerer->offered));
	if (media_merge(&offerer->offered, offer))
		return error_no_memory(err);
	set_tos(&draft->call, request);
	legs_prune(draft);
	return leg_render(&draft->call, dialog.answerer_leg, request, err);
}
