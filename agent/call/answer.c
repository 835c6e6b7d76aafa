/* SPDX-License-Identifier: BSD-2-Clause */
/* An answer: settles each stream for both parties, and makes the answerer the live branch. */
#include "base/cleanup.h"
#include "base/log.h"
#include "call/internal.h"

struct settlement {
	struct draft *draft;
	const struct media_request *request;
	struct dialog dialog;
	struct media *offer; /* the streams that this answer is about; the others are omitted */
	struct media *answer;
};

static bool is_provisional(const struct media_request *request)
{
	return request->sip_code && request->sip_code < 200;
}

static bool is_success(const struct media_request *request)
{
	return request->sip_code / 100 == 2;
}

/* A repeated answer, or another branch's, answers the offer that is already in force. */
static struct media *offer_answered(const struct party *offerer, const struct media *answer,
				    bool partial)
{
	const struct media *latest = offerer->offered ?: offerer->agreed;
	struct stream streams[MAX_STREAMS];
	size_t count = latest->count;

	if (offerer->agreed && offerer->agreed->count > count)
		count = offerer->agreed->count;
	for (size_t i = 0; i < count; i++) {
		const struct stream *stream =
			media_stream(offerer->offered, i) ?: media_stream(offerer->agreed, i);
		bool answered = i < answer->count ? !answer->streams[i].omitted : !partial;

		streams[i] = stream && answered ? *stream : (struct stream){ .omitted = true };
	}
	return media_pack(latest, streams, count);
}

static bool can_relay(const struct settlement *s, size_t index)
{
	const struct stream *offered = media_stream(s->offer, index);
	const struct stream *answered = media_stream(s->answer, index);

	return stream_needs_relay(offered) && stream_needs_relay(answered) &&
	       (offered->transport == TRANSPORT_TCP) == (answered->transport == TRANSPORT_TCP);
}

/* The answerer has been told of no other ports than these. */
static bool was_offered_ports(const struct settlement *s, size_t index)
{
	if (!can_relay(s, index))
		return false;

	const struct leg_stream *told = &s->dialog.answerer_leg->streams[index];
	const struct port_pair *ports = told->next.port ? &told->next : &told->ports;

	return ports->port && ports->tcp == (s->offer->streams[index].transport == TRANSPORT_TCP);
}

/* The stream on whose ports this one travels; -1 if it is not relayed. */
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

static void settle_mux(const struct settlement *s, size_t index)
{
	struct stream *offered = &s->offer->streams[index];
	struct stream *answered = &s->answer->streams[index];
	const struct stream *before = media_stream(s->dialog.offerer->agreed, index);
	const struct leg *leg = s->dialog.answerer_leg;
	struct leg_stream *told = &s->dialog.offerer_leg->streams[index];
	unsigned int options = leg->rtcp_mux | s->request->rtcp_mux;
	/* What was agreed with another branch of a fork does not bind this one. */
	bool kept = before && before->muxed && s->dialog.answerer->agreed &&
		    party_peer(&s->draft->call, s->dialog.offerer) == s->dialog.answerer;

	answered->muxed = answered->rtcp_mux && leg->streams[index].rtcp_mux;
	offered->muxed = offered->rtcp_mux && !(options & MUX_REJECT) &&
			 (answered->muxed || options & (MUX_ACCEPT | MUX_DEMUX) ||
			  offered->rtcp_mux_only || kept);
	told->rtcp_mux = offered->muxed;
	told->rtcp_mux_only = false;
}

static void settle_ice(const struct settlement *s, size_t index, size_t carrier)
{
	const struct stream *offered = &s->offer->streams[carrier];
	const struct stream *answered = &s->answer->streams[carrier];
	struct leg *leg = s->dialog.offerer_leg;
	bool ice = offered->ice_digest && offered->transport != TRANSPORT_TCP &&
		   s->request->ice != ICE_REMOVE;

	leg->streams[index].ice = ice;
	if (ice && !leg->ice.ufrag[0])
		ice_credentials_make(&leg->ice);
	/* Two ICE-lite agents send each other no checks. */
	s->offer->streams[index].uses_ice = ice && !offered->ice_lite;
	s->answer->streams[index].uses_ice = s->dialog.answerer_leg->streams[carrier].ice &&
					     answered->ice_digest && !answered->ice_lite;
}

/* RFC 4145: with no a=setup, an offerer is active and an answerer passive. */
static void settle_tcp(const struct settlement *s, size_t index)
{
	struct stream *offered = &s->offer->streams[index];
	struct stream *answered = &s->answer->streams[index];
	struct leg_stream *told = &s->dialog.offerer_leg->streams[index];
	bool tcp = offered->transport == TRANSPORT_TCP;
	bool held = offered->setup == SETUP_HOLDCONN || answered->setup == SETUP_HOLDCONN;

	offered->connects = tcp && !held && offered->setup == SETUP_PASSIVE;
	answered->connects =
		tcp && !held && (answered->setup == SETUP_PASSIVE || answered->setup == SETUP_NONE);
	told->connection_existing = answered->connection_existing &&
				    s->dialog.answerer_leg->streams[index].connection_existing;
	offered->reconnects = answered->reconnects = tcp && !told->connection_existing;

	if (!tcp)
		told->setup = SETUP_NONE;
	else if (held)
		told->setup = SETUP_HOLDCONN;
	else
		told->setup = offered->connects ? SETUP_ACTIVE : SETUP_PASSIVE;
}

static void adopt_next_ports(struct draft *draft, struct leg *leg, size_t index)
{
	struct leg_stream *stream = &leg->streams[index];

	if (!stream->next.port)
		return;
	draft_release(draft, leg, index, &stream->ports);
	stream->ports = stream->next;
	stream->next = (struct port_pair){ 0 };
}

static int settle_stream(const struct settlement *s, size_t index, struct error *err)
{
	const struct dialog *dialog = &s->dialog;
	struct stream *offered = &s->offer->streams[index];
	struct leg_stream *told = &dialog->offerer_leg->streams[index];
	int carrier = agreed_carrier(s, index);

	told->relayed = offered->relayed = carrier >= 0;
	if (carrier < 0)
		return 0;

	struct stream *answered = &s->answer->streams[index];

	answered->relayed = true;
	told->carrier = offered->carrier = answered->carrier = carrier;
	settle_mux(s, index);
	settle_ice(s, index, carrier);
	settle_tcp(s, index);
	if ((size_t)carrier != index)
		return 0;

	/*
	 * An answered offer is an exchange even if it changes nothing; a repeated answer is none.
	 */
	if (media_stream(dialog->offerer->offered, index))
		told->exchange = dialog->answerer_leg->streams[index].exchange = EXCHANGE_ANSWERED;

	int rc = leg_provide(s->draft, dialog->offerer_leg, index,
			     offered->transport == TRANSPORT_TCP, err);

	adopt_next_ports(s->draft, dialog->offerer_leg, index);
	adopt_next_ports(s->draft, dialog->answerer_leg, index);
	return rc;
}

/* Is the stream one that this answer settles? All are, unless it speaks of one at a time. */
static bool is_settled(const struct settlement *s, size_t index)
{
	return !s->request->partial || media_stream(s->offer, index);
}

/* Drops a waiting offer, but for the streams that this answer leaves open. */
static void close_offer(const struct settlement *s, struct party *party)
{
	bool waiting = false;

	for (size_t i = 0; party->offered && i < party->offered->count; i++) {
		if (is_settled(s, i))
			party->offered->streams[i] = (struct stream){ .omitted = true };
		waiting |= !party->offered->streams[i].omitted;
	}
	if (!waiting)
		free(take_ptr(party->offered));
}

static void release_unused(const struct settlement *s, struct leg *leg)
{
	for (size_t i = 0; i < leg->stream_count; i++) {
		const struct stream *stream = media_stream(s->offer, i);
		bool used = stream && stream->relayed && stream->carrier == i;
		/* While the call may be ringing, another branch can still accept it. */
		bool awaited = !s->dialog.answerer->final && stream_needs_relay(stream);

		if (is_settled(s, i) && !used && !awaited)
			leg_release(s->draft, leg, i);
	}
}

static void take_leg(struct call *call, struct leg *leg, struct party *party, struct party *peer)
{
	leg_hand_to(call, party);
	party->peer = peer - call->parties;
	party->exchange = call->exchanges;
	if (leg->next_ice.ufrag[0]) {
		leg->ice = leg->next_ice;
		leg->next_ice = (struct ice_credentials){ 0 };
	}
}

static void open_gate(struct call *call, const struct media_request *request)
{
	static bool warned;

	if (!request->sip_code && call->calls->options.early_media != EARLY_MEDIA_BOTH && !warned) {
		warned = true;
		log_warning("--early-media holds nothing back, as answers carry no SIP code; "
			    "have the proxy add the flag SIP-code=$rs to its answers");
	}
	call->gate_open |= !request->sip_code || is_success(request);
}

static int put_in_force(const struct settlement *s)
{
	const struct dialog *dialog = &s->dialog;
	struct call *call = &s->draft->call;
	/* The 200 to an early UPDATE or PRACK leaves the call ringing. */
	bool of_first_offer = !dialog->answerer->agreed || !dialog->offerer->offered;

	if (media_merge(&dialog->offerer->agreed, s->offer) ||
	    media_merge(&dialog->answerer->agreed, s->answer) ||
	    (s->request->label.length && string_set(&dialog->answerer->label, s->request->label)))
		return -ENOMEM;
	/* The answerer's own offer lost a glare, or was rejected; unless this is an old answer. */
	if (dialog->offerer->offered)
		close_offer(s, dialog->answerer);
	close_offer(s, dialog->offerer);

	call->exchanges++;
	call->answered = call->answered ?: call->signalled;
	take_leg(call, dialog->offerer_leg, dialog->offerer, dialog->answerer);
	take_leg(call, dialog->answerer_leg, dialog->answerer, dialog->offerer);
	dialog->answerer->final |= is_success(s->request);
	dialog->answerer->accepted |= is_success(s->request) && of_first_offer;
	open_gate(call, s->request);
	if (!dialog->answerer->offered) {
		release_unused(s, dialog->offerer_leg);
		release_unused(s, dialog->answerer_leg);
	}
	legs_prune(s->draft);
	return 0;
}

int answer_apply(struct draft *draft, const struct media_request *request, bool *stands,
		 struct error *err)
{
	struct settlement s = { .draft = draft, .request = request };
	const struct dialog *dialog = &s.dialog;
	int rc = dialog_for_answer(&draft->call, request, &s.dialog, err);

	if (rc)
		return rc;

	const struct party *live = party_peer(&draft->call, dialog->offerer);

	/* Ringing that was overtaken by another branch's 200 must not take the call from it. */
	*stands = live == dialog->answerer || live->deleted || !live->accepted ||
		  !is_provisional(request);

	auto_free struct media *answer = media_from_request(request, party_media(dialog->answerer));
	auto_free struct media *offer =
		answer ? offer_answered(dialog->offerer, answer, request->partial) : NULL;

	if (!offer || leg_grow(dialog->offerer_leg, offer->count) ||
	    leg_grow(dialog->answerer_leg, offer->count))
		return error_no_memory(err);
	s.offer = offer;
	s.answer = answer;

	for (size_t i = 0; i < offer->count; i++) {
		rc = media_stream(offer, i) ? settle_stream(&s, i, err) : 0;
		if (rc)
			return rc;
	}
	if (put_in_force(&s))
		return error_no_memory(err);
	return leg_render(&draft->call, dialog->offerer_leg, request, err);
}
