/* SPDX-License-Identifier: BSD-2-Clause */
/* An answer puts the two parties' words in force, and joins them. */
#include "base/log.h"
#include "dialog/internal.h"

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

/* Is the stream one that this answer settles? All are, unless it speaks of one at a time. */
static bool is_settled(const struct settlement *s, size_t index)
{
	return !s->request->partial || description_stream(s->offer, index);
}

/* Drops a pending offer, but for the streams that this answer leaves open. */
static int close_offer(const struct settlement *s, struct leg *party)
{
	struct stream streams[MAX_STREAMS];
	struct description open = party->pending ? *party->pending : (struct description){ 0 };
	bool waiting = false;

	for (size_t i = 0; i < open.count; i++) {
		streams[i] = is_settled(s, i) ? (struct stream){ .state = STREAM_OMITTED }
					      : open.streams[i];
		waiting |= streams[i].state != STREAM_OMITTED;
	}
	open.streams = streams;

	const struct description *copy = waiting ? description_copy(&open) : NULL;

	description_drop(party->pending);
	party->pending = copy;
	return waiting && !copy ? -ENOMEM : 0;
}

static void release_unused(const struct settlement *s, struct side *side,
			   const struct negotiated *negotiated)
{
	for (size_t i = 0; i < side_stream_count(side); i++) {
		bool used = negotiated[i].relayed && negotiated[i].carrier == i;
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
	/* A refresh does not undo a join that a controller has made since, such as a transfer. */
	bool placed = offerer->remote && answerer->remote && (offerer->placed || answerer->placed);

	order_note_answer(parties, s->request);
	if (offerer->pending && (!s->request->sip_code || s->request->sip_code >= 200))
		offerer->notes[NOTE_BRANCH] = 0;
	if (leg_describe(offerer, s->offer, s->with_offerer) ||
	    leg_describe(answerer, s->answer, s->with_answerer) ||
	    words_name_legs(s->request, answerer, offerer))
		return -ENOMEM;
	/* The parties now use the keys of this exchange, and not those that a controller gave. */
	part_clear(&offerer->relay_key);
	part_clear(&offerer->party_key);
	part_clear(&answerer->relay_key);
	part_clear(&answerer->party_key);
	/* The answerer's own offer lost a glare, or was rejected; unless this is an old answer. */
	if ((offerer->pending && close_offer(s, answerer)) || close_offer(s, offerer))
		return -ENOMEM;

	if (!placed) {
		legs_join(call, offerer, answerer);
		offerer->placed = answerer->placed = false;
	}
	side_confirm_ice(parties->offerer_side);
	side_confirm_ice(parties->answerer_side);
	offerer->notes[NOTE_ANSWER] = answerer->notes[NOTE_ANSWER] = party_last_answer(call) + 1;
	if (s->request->sip_code / 100 == 2)
		party_advance(answerer, of_first_offer ? PARTY_ACCEPTED : PARTY_CONFIRMED);
	call->answered = call->answered ?: call->signalled;
	advance_phase(call, s->request->sip_code);
	if (!answerer->pending) {
		release_unused(s, parties->offerer_side, s->with_offerer);
		release_unused(s, parties->answerer_side, s->with_answerer);
	}
	return 0;
}

int answer_apply(struct draft *draft, const struct media_request *request, bool *stands,
		 struct error *err)
{
	struct settlement s = { .draft = draft, .request = request };
	const struct parties *parties = &s.parties;
	int rc = parties_of_answer(&draft->call, request, &s.parties, err);

	rc = rc ?: offer_recall(draft, request, parties, err);
	if (!rc && request->align)
		rc = request->align(request->context, parties->answerer_side, NULL, err);
	if (rc)
		return rc;

	const struct leg *live = leg_partner(&draft->call, parties->offerer);
	bool provisional = request->sip_code && request->sip_code < 200;

	/* Ringing that was overtaken by another branch's 200 must not take the call from it. */
	*stands = live == parties->answerer || live->ended || party_state(live) != PARTY_ACCEPTED ||
		  !provisional;

	auto_with(description_drop) struct description *answer =
		words_heard(request, leg_description(parties->answerer));
	auto_with(description_drop) struct description *offer =
		answer ? offer_answered(parties->offerer, answer, request->partial) : NULL;

	if (!offer || side_grow(parties->offerer_side, offer->count) ||
	    side_grow(parties->answerer_side, offer->count))
		return error_no_memory(err);
	if (request->moves_offerer && !parties->offerer->remote &&
	    !side_is_on(&draft->call, parties->offerer_side, request->to_interface) &&
	    parties_move_side(draft, parties->offerer_side, request))
		return error_no_memory(err);
	s.offer = offer;
	s.answer = answer;

	rc = settle_streams(&s, err);
	if (rc)
		return rc;
	if (put_in_force(&s))
		return error_no_memory(err);
	return words_render(&draft->call, parties->offerer_side, request, err);
}
