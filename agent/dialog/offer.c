/* SPDX-License-Identifier: BSD-2-Clause */
/* An offer takes ports, and settles what is offered onward. No media moves until the answer. */
#include "base/ip.h"
#include "dialog/direction.h"
#include "dialog/internal.h"
#include "dialog/keying.h"

/* The party's offer, and the one that the relay is making of it. */
struct onward {
	struct draft *draft;
	const struct media_request *request;
	struct parties parties;
	const struct description *offer;
	bool converts;
	bool carried[MAX_STREAMS];
	struct description local;
	struct stream streams[MAX_STREAMS];
	struct sdes_key keys[MAX_STREAMS][OFFERED_SUITES];
};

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
	unsigned int options = parties->answerer_side->choices.mux;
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

/* A converted stream has ports of its own, unless the receiver already has it in a bundle. */
static void keep_bundle(struct onward *o, size_t index)
{
	const struct leg *receiver = o->parties.answerer;
	const struct negotiated *theirs = leg_negotiated(receiver, index);
	struct stream *local = &o->streams[index];

	local->bundled = theirs && receiver->remote->streams[index].bundled &&
			 local->transport == TRANSPORT_RTP && theirs->carrier < o->offer->count &&
			 o->carried[theirs->carrier] &&
			 o->offer->streams[theirs->carrier].transport == TRANSPORT_RTP;
	local->bundle = local->bundled ? theirs->carrier : index;
}

/* Keys that pass end to end are the parties' own, so some choices cannot be applied to them. */
static void warn_of_passing(const struct media_request *request, const struct stream *said)
{
	const struct side_choices *asked = &request->receiver;

	if ((profile_parse(span_of(said->protocol)) & PROFILE_SECURE) &&
	    asked->barred_keyings == (KEYING_SDES | KEYING_DTLS))
		error_append(request->warning,
			     "DTLS=off with SDES=off: a secure stream needs keys, so "
			     "the party's pass, unless RTP/AVP is asked for too");
	if (asked->fingerprint && said->fingerprints && !(asked->barred_keyings & KEYING_DTLS) &&
	    said->fingerprints->items[0].hash != asked->fingerprint)
		error_append(request->warning,
			     "DTLS-fingerprint: the party's own fingerprint passes, "
			     "unless the flag recrypt is given too");
}

static int offer_stream(struct onward *o, size_t index, struct error *err)
{
	const struct parties *parties = &o->parties;
	const struct side_choices *choices = &parties->answerer_side->choices;
	const struct stream *stream = &o->offer->streams[index];
	struct keying_past past = keying_past(&o->draft->call, parties->answerer, index);
	struct stream *local = &o->streams[index];
	bool tcp = stream->transport == TRANSPORT_TCP;
	int own_carrier = o->local.converted
				  ? convert_offerers_carrier(o->offer, index, o->carried)
				  : (int)offered_carrier(parties->offerer, o->offer, index);
	int rc = 0;

	words_pass_on(local, stream, own_carrier < 0 ? index : (size_t)own_carrier);
	convert_choose_mid(&o->local, index, o->offer, parties);
	if (!o->carried[index] || own_carrier < 0) {
		local->state = STREAM_DECLINED;
		if (o->local.converted && stream->transport == TRANSPORT_RTP && past.remote)
			stream_set_names(local, span_of(stream->type),
					 span_of(past.remote->protocol));
		if (parties->answerer_side->layout.hidden & STREAM_BIT(index))
			memcpy(local->mid, stream->mid, sizeof(local->mid));
		return 0;
	}

	direction_offer(&o->draft->call, parties, index, stream, local);
	local->mux = offered_mux(parties, index, stream);
	/* A bundle-only stream has no credentials of its own. */
	onward_choose_ice(local, &o->offer->streams[own_carrier], choices->ice, past.negotiated,
			  o->local.converted, o->request->warning);
	if (local->ice && side_use_ice(parties->answerer_side))
		return error_no_memory(err);
	if (tcp) {
		local->setup = onward_tcp_setup(o->offer, index);
		local->connection_existing = stream->connection_existing && past.negotiated &&
					     past.remote->transport == TRANSPORT_TCP;
	}
	local->keys = o->keys[index];
	if (o->local.converted) {
		keep_bundle(o, index);
	} else {
		keying_pass_on(local, stream, choices);
		warn_of_passing(o->request, stream);
	}
	if (o->local.converted && stream->transport == TRANSPORT_RTP)
		rc = keying_offer(local, stream, choices, past, err);

	if (!rc && local->bundle == index)
		rc = side_provide(o->draft, parties->answerer_side, index, tcp, err);
	/* The offerer's ports are taken now too, while the proxy can still turn to another relay.
	 */
	if (!rc && (size_t)own_carrier == index)
		rc = side_provide(o->draft, parties->offerer_side, index, tcp, err);
	return rc;
}

static int offer_streams(struct onward *o, struct error *err)
{
	const struct description *offer = o->offer;
	size_t wanted = 0, carried = 0;
	int rc = 0;

	o->local = (struct description){
		.converted = o->converts,
		.count = offer->count,
		.streams = o->streams,
	};
	for (size_t i = 0; i < offer->count; i++) {
		bool needs_relay = stream_needs_relay(&offer->streams[i]);

		o->streams[i] = (struct stream){ .state = STREAM_OMITTED };
		o->carried[i] =
			needs_relay && (!o->local.converted ||
					convert_can_carry(offer, i, o->carried,
							  &o->parties.offerer_side->choices));
		if (o->carried[i] && o->converts &&
		    convert_clashes_in_bundle(offer, i, o->carried, o->parties.answerer)) {
			o->carried[i] = false;
			error_append(
				o->request->warning,
				"the %s stream is declined: it has a payload type of an earlier "
				"stream, and the receiver has both in one bundle",
				offer->streams[i].type);
		}
		wanted += needs_relay;
		carried += o->carried[i];
	}
	if (wanted && !carried)
		return error_set(
			err, -CALL_INVALID,
			"no stream of the offer can be converted: SRTP needs an a=crypto "
			"line of a supported suite, or an a=fingerprint of SHA-1 or SHA-2");
	for (size_t i = 0; !rc && i < offer->count; i++) {
		if (description_stream(offer, i))
			rc = offer_stream(o, i, err);
	}
	return rc ?: side_describe(&o->draft->call, o->parties.answerer_side, &o->local, err);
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

static void take_choices(const struct parties *parties, const struct media_request *request,
			 const struct side *earlier_pass)
{
	struct side_choices *theirs = &parties->answerer_side->choices;

	if (request->reset)
		parties->offerer_side->choices = (struct side_choices){ 0 };
	/* What was chosen for a branch that has not answered does not bind the next one. */
	if (earlier_pass)
		*theirs = earlier_pass->choices;
	else if (request->reset || !parties->answerer->remote)
		*theirs = (struct side_choices){ 0 };
	theirs->flags &= ~CHOICE_OFFER_TWINS;
	choices_update(theirs, &request->receiver);
	choices_update(&parties->offerer_side->choices, &request->sender);
}

/* Has another branch made an offer to the same party? With `waiting`, it must be unanswered. */
static bool has_rival(const struct call *call, const struct parties *parties, bool waiting)
{
	for (const struct leg *leg = call->legs; leg < call->legs + call->leg_count; leg++) {
		if (leg != parties->offerer && leg != parties->answerer &&
		    leg_partner(call, leg) == parties->answerer &&
		    (waiting ? leg->pending && !leg->ended : leg_description(leg) != NULL))
			return true;
	}
	return false;
}

static bool converts(const struct call *call, const struct parties *parties,
		     const struct description *offer, const struct side *earlier_pass)
{
	const struct description *told = parties->answerer_side->local;

	if (earlier_pass && earlier_pass->local && earlier_pass->local->converted)
		return true;
	/* The relay's keys are in that other offer, and must be there when it is answered. */
	if (told && told->converted && has_rival(call, parties, true))
		return true;
	return convert_is_needed(call, parties, offer);
}

int offer_recall(struct draft *draft, const struct media_request *answer,
		 const struct parties *parties, struct error *err)
{
	const struct description *offer = parties->offerer->pending;
	const struct description *told = parties->answerer_side->local;
	struct onward o; /* too large to clear */

	if (!offer || !told || offer->converted == told->converted ||
	    !has_rival(&draft->call, parties, false))
		return 0;
	for (size_t i = 0; offer->converted && i < answer->description->count; i++) {
		if (answer->description->streams[i].key_count)
			return error_set(
				err, -CALL_INVALID,
				"another branch has taken the place of this offer, and its key is gone; offer again");
	}
	o.draft = draft;
	o.request = answer;
	o.parties = *parties;
	o.offer = offer;
	o.converts = offer->converted;
	if (side_grow(parties->offerer_side, offer->count) ||
	    side_grow(parties->answerer_side, offer->count))
		return error_no_memory(err);
	return offer_streams(&o, err);
}

int offer_apply(struct draft *draft, const struct media_request *request, int spiral,
		struct error *err)
{
	struct call *call = &draft->call;
	struct onward o; /* too large to clear */
	const struct parties *parties = &o.parties;
	int rc = parties_of_offer(call, request, &o.parties, err);

	if (rc)
		return rc;

	struct leg *offerer = parties->offerer;
	struct side *earlier_pass = spiral == NO_SPIRAL ? NULL : &call->sides[spiral];
	uint64_t removed =
		earlier_pass ? earlier_pass->layout.hidden : onward_stuck_streams(parties);

	rc = request->align ? request->align(request->context,
					     earlier_pass ?: parties->offerer_side, &removed, err)
			    : 0;
	if (rc)
		return rc;

	/* A later pass has the relay's words, so the offerer's own are offered once more. */
	auto_with(description_drop) struct description *offer =
		earlier_pass ? description_copy(leg_description(offerer))
			     : words_heard(request, leg_description(offerer));

	/* The receiver of an offer in a reply has just one side, which follows the last pass. */
	if (!offer || (earlier_pass && earlier_pass == parties->answerer_side &&
		       parties_move_side(draft, earlier_pass, request)))
		return error_no_memory(err);
	choose_families(parties, request, offer);
	if (side_grow(parties->offerer_side, offer->count) ||
	    side_grow(parties->answerer_side, offer->count) ||
	    words_name_legs(request, offerer, parties->answerer))
		return error_no_memory(err);

	for (size_t i = 0; i < offer->count; i++) {
		if (removed & STREAM_BIT(i))
			offer->streams[i].state = STREAM_DECLINED;
	}
	take_choices(parties, request, earlier_pass);
	onward_choose_layout(parties, offer, removed, request->warning);
	o.request = request;
	o.converts = offer->converted = converts(call, parties, offer, earlier_pass);
	o.draft = draft;
	o.offer = offer;
	rc = offer_streams(&o, err);
	if (rc)
		return rc;

	/* A restart may stand for a new endpoint, which needs a new DTLS handshake from end to end.
	 */
	if (side_restart_ice(parties->offerer_side, restarts_ice(offerer, offer)) ||
	    side_restart_ice(parties->answerer_side,
			     restarts_ice(offerer, offer) && !o.local.converted))
		return error_no_memory(err);

	/* An earlier offer that was never answered is void, but for the streams this one omits. */
	if (!request->partial)
		description_drop(take_ptr(offerer->pending));
	if (description_merge(&offerer->pending, offer))
		return error_no_memory(err);
	if (earlier_pass && earlier_pass != parties->answerer_side &&
	    !call->legs[earlier_pass->holder].remote)
		call->legs[earlier_pass->holder].notes[NOTE_TURN] = TURN_PASSED_ON;
	if (!earlier_pass)
		offerer->notes[NOTE_BRANCH] =
			request->to_tag.length && offerer->remote && parties->answerer->remote
				? party_branch_digest(request->via_branch)
				: 0;
	if (!request->has_tos || request->tos >= 0) {
		call->has_tos = request->has_tos && request->tos <= 255;
		call->tos = call->has_tos ? (unsigned int)request->tos
					  : calls_options(call->calls)->tos;
	}
	return words_render(call, parties->answerer_side, request, err);
}
