/* SPDX-License-Identifier: BSD-2-Clause */
/* An answer settles each stream for both parties, and joins them. */
#include "base/log.h"
#include "dialog/internal.h"

struct settlement {
	struct draft *draft;
	const struct media_request *request;
	struct parties parties;
	struct description
		*offer; /* the streams that this answer is about; the others are omitted */
	struct description *answer;
	struct negotiated with_offerer[MAX_STREAMS];
	struct negotiated with_answerer[MAX_STREAMS];
};

/* A repeated answer, or another branch's, answers the offer that is already in force. */
static struct description *offer_answered(const struct leg *offerer,
					  const struct description *answer, bool partial)
{
	struct description offer = *(offerer->pending ?: offerer->remote);
	struct stream streams[MAX_STREAMS];

	offer.streams = streams;
	if (offerer->remote && offerer->remote->count > offer.count)
		offer.count = offerer->remote->count;
	for (size_t i = 0; i < offer.count; i++) {
		const struct stream *stream = description_stream(offerer->pending, i)
						      ?: description_stream(offerer->remote, i);
		bool answered =
			i < answer->count ? description_stream(answer, i) != NULL : !partial;

		streams[i] =
			stream && answered ? *stream : (struct stream){ .state = STREAM_OMITTED };
	}
	return description_copy(&offer);
}

static bool can_relay(const struct settlement *s, size_t index)
{
	const struct stream *offered = description_stream(s->offer, index);
	const struct stream *answered = description_stream(s->answer, index);

	return stream_needs_relay(offered) && stream_needs_relay(answered) &&
	       (offered->transport == TRANSPORT_TCP) == (answered->transport == TRANSPORT_TCP);
}

/* A stream can be relayed only on ports that the answerer has been told of. */
static bool was_offered_ports(const struct settlement *s, size_t index)
{
	if (!can_relay(s, index))
		return false;

	const struct port_pair *ports = side_told_ports(s->parties.answerer_side, index);

	return ports->port && ports->tcp == (s->offer->streams[index].transport == TRANSPORT_TCP);
}

/* Returns the stream on whose ports this one travels; -1 if it is not relayed. */
static int agreed_carrier(const struct settlement *s, size_t index)
{
	if (!can_relay(s, index))
		return -1;

	const struct stream *answered = &s->answer->streams[index];

	if (answered->bundled && s->offer->streams[index].bundled &&
	    was_offered_ports(s, answered->bundle) &&
	    s->answer->streams[answered->bundle].bundle == answered->bundle)
		return answered->bundle;
	return was_offered_ports(s, index) ? (int)index : -1;
}

static void settle_mux(struct settlement *s, size_t index, struct stream *local)
{
	const struct parties *parties = &s->parties;
	const struct stream *offered = &s->offer->streams[index];
	const struct negotiated *before = leg_negotiated(parties->offerer, index);
	unsigned int options = parties->answerer_side->mux_options | s->request->rtcp_mux;
	/* What was agreed with another branch of a fork does not bind this one. */
	bool kept = before && before->muxed && parties->answerer->remote &&
		    leg_partner(&s->draft->call, parties->offerer) == parties->answerer;
	bool answerer_muxes = stream_offers_mux(&s->answer->streams[index]) &&
			      stream_offers_mux(&parties->answerer_side->local->streams[index]);
	bool offerer_muxes = stream_offers_mux(offered) && !(options & MUX_REJECT) &&
			     (answerer_muxes || options & (MUX_ACCEPT | MUX_DEMUX) ||
			      offered->mux == RTCP_MUX_ONLY || kept);

	s->with_answerer[index].muxed = answerer_muxes;
	s->with_offerer[index].muxed = offerer_muxes;
	local->mux = offerer_muxes ? RTCP_MUX : RTCP_APART;
}

/* The relay is an ICE-lite agent, and two of those send each other no checks. */
static void settle_ice(struct settlement *s, size_t index, struct stream *local)
{
	const struct stream *offered = &s->offer->streams[local->bundle];

	if (offered->ice && offered->transport != TRANSPORT_TCP &&
	    s->request->ice != ICE_OPTION_REMOVE) {
		local->ice = ICE_LITE;
		side_use_ice(s->parties.offerer_side);
	}
	s->with_offerer[index].uses_ice = local->ice && offered->ice == ICE_FULL;
	s->with_answerer[index].uses_ice =
		s->parties.answerer_side->local->streams[local->bundle].ice &&
		s->answer->streams[local->bundle].ice == ICE_FULL;
}

/* With no a=setup, an offerer is active and an answerer passive (RFC 4145). */
static void settle_tcp(struct settlement *s, size_t index, struct stream *local)
{
	const struct stream *offered = &s->offer->streams[index];
	const struct stream *answered = &s->answer->streams[index];
	struct negotiated *ours = &s->with_offerer[index], *theirs = &s->with_answerer[index];
	bool held = offered->setup == SETUP_HOLDCONN || answered->setup == SETUP_HOLDCONN;

	ours->connects = !held && offered->setup == SETUP_PASSIVE;
	theirs->connects =
		!held && (answered->setup == SETUP_PASSIVE || answered->setup == SETUP_NONE);
	local->setup = held ? SETUP_HOLDCONN : ours->connects ? SETUP_ACTIVE : SETUP_PASSIVE;
	local->connection_existing =
		answered->connection_existing &&
		s->parties.answerer_side->local->streams[index].connection_existing;
	ours->reconnects = theirs->reconnects = !local->connection_existing;
}

static int settle_stream(struct settlement *s, size_t index, struct error *err)
{
	const struct parties *parties = &s->parties;
	struct stream *local = &parties->offerer_side->local->streams[index];
	bool tcp = s->offer->streams[index].transport == TRANSPORT_TCP;
	int carrier = agreed_carrier(s, index);

	if (carrier < 0) {
		local->state = STREAM_DECLINED;
		return 0;
	}
	words_pass_on(local, &s->answer->streams[index], carrier);
	s->with_offerer[index] = s->with_answerer[index] =
		(struct negotiated){ .relayed = true, .carrier = carrier };
	settle_mux(s, index, local);
	settle_ice(s, index, local);
	if (tcp)
		settle_tcp(s, index, local);
	if ((size_t)carrier != index)
		return 0;

	/* An answered offer is an exchange even if it changes nothing; a repeated answer is none.
	 */
	if (description_stream(parties->offerer->pending, index))
		parties->offerer_side->ports[index].exchange =
			parties->answerer_side->ports[index].exchange = EXCHANGE_ANSWERED;

	int rc = side_provide(s->draft, parties->offerer_side, index, tcp, err);

	side_confirm_ports(s->draft, parties->offerer_side, index);
	side_confirm_ports(s->draft, parties->answerer_side, index);
	return rc;
}

/* Is the stream one that this answer settles? All are, unless it speaks of one at a time. */
static bool is_settled(const struct settlement *s, size_t index)
{
	return !s->request->partial || description_stream(s->offer, index);
}

/* Drops a pending offer, but for the streams that this answer leaves open. */
static void close_offer(const struct settlement *s, struct leg *party)
{
	bool waiting = false;

	for (size_t i = 0; party->pending && i < party->pending->count; i++) {
		if (is_settled(s, i))
			party->pending->streams[i] = (struct stream){ .state = STREAM_OMITTED };
		waiting |= description_stream(party->pending, i) != NULL;
	}
	if (!waiting)
		free(take_ptr(party->pending));
}

static void release_unused(const struct settlement *s, struct side *side)
{
	for (size_t i = 0; i < side_stream_count(side); i++) {
		bool used = s->with_offerer[i].relayed && s->with_offerer[i].carrier == i;
		/* While the call may be ringing, another branch can still accept the stream. */
		bool awaited = party_state(s->parties.answerer) == PARTY_EARLY &&
			       stream_needs_relay(description_stream(s->offer, i));

		if (is_settled(s, i) && !used && !awaited)
			side_release(s->draft, side, i);
	}
}

static void advance_phase(struct call *call, unsigned int sip_code)
{
	static bool warned;

	if (!sip_code && calls_options(call->calls)->early_media != EARLY_MEDIA_BOTH && !warned) {
		warned = true;
		log_warning("--early-media holds nothing back, as answers carry no SIP code; "
			    "have the proxy add the flag SIP-code=$rs to its answers");
	}
	if (!sip_code || sip_code / 100 == 2)
		call->phase = CALL_ESTABLISHED;
}

static int put_in_force(const struct settlement *s)
{
	const struct parties *parties = &s->parties;
	struct leg *offerer = parties->offerer, *answerer = parties->answerer;
	struct call *call = &s->draft->call;
	/* The 200 to an early UPDATE or PRACK leaves the call ringing. */
	bool of_first_offer = !answerer->remote || !offerer->pending;

	if (leg_describe(offerer, s->offer, s->with_offerer) ||
	    leg_describe(answerer, s->answer, s->with_answerer) ||
	    (s->request->label.length && name_set(&answerer->label, s->request->label)))
		return -ENOMEM;
	/* The answerer's own offer lost a glare, or was rejected; unless this is an old answer. */
	if (offerer->pending)
		close_offer(s, answerer);
	close_offer(s, offerer);

	legs_join(call, offerer, answerer);
	side_confirm_ice(parties->offerer_side);
	side_confirm_ice(parties->answerer_side);
	offerer->notes[NOTE_ANSWER] = answerer->notes[NOTE_ANSWER] = party_last_answer(call) + 1;
	if (s->request->sip_code / 100 == 2)
		party_advance(answerer, of_first_offer ? PARTY_ACCEPTED : PARTY_CONFIRMED);
	call->answered = call->answered ?: call->signalled;
	advance_phase(call, s->request->sip_code);
	if (!answerer->pending) {
		release_unused(s, parties->offerer_side);
		release_unused(s, parties->answerer_side);
	}
	return 0;
}

int answer_apply(struct draft *draft, const struct media_request *request, bool *stands,
		 struct error *err)
{
	struct settlement s = { .draft = draft, .request = request };
	const struct parties *parties = &s.parties;
	int rc = parties_of_answer(&draft->call, request, &s.parties, err);

	if (rc)
		return rc;

	const struct leg *live = leg_partner(&draft->call, parties->offerer);
	bool provisional = request->sip_code && request->sip_code < 200;

	/* Ringing that was overtaken by another branch's 200 must not take the call from it. */
	*stands = live == parties->answerer || live->ended || party_state(live) != PARTY_ACCEPTED ||
		  !provisional;

	auto_free struct description *answer =
		words_heard(request, leg_description(parties->answerer));
	auto_free struct description *offer =
		answer ? offer_answered(parties->offerer, answer, request->partial) : NULL;

	if (!offer || side_grow(parties->offerer_side, offer->count) ||
	    side_grow(parties->answerer_side, offer->count))
		return error_no_memory(err);
	s.offer = offer;
	s.answer = answer;

	for (size_t i = 0; !rc && i < offer->count; i++) {
		if (description_stream(offer, i))
			rc = settle_stream(&s, i, err);
	}
	if (rc)
		return rc;
	if (put_in_force(&s))
		return error_no_memory(err);
	return words_render(&draft->call, parties->offerer_side, request, err);
}
