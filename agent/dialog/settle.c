/* SPDX-License-Identifier: BSD-2-Clause */
/* What an answer settles for each stream: first with the answerer, and then with the offerer. */
#include "dialog/direction.h"
#include "dialog/internal.h"
#include "dialog/keying.h"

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

/* Has the answerer taken the TLS role that the offerer needs for itself? */
static bool tls_roles_clash(const struct stream *told, const struct stream *answered)
{
	if (!stream_has_tls_roles(told) ||
	    (told->connection_existing && answered->connection_existing))
		return false;
	return told->setup != SETUP_HOLDCONN && told->setup == (answered->setup ?: SETUP_PASSIVE);
}

/* Returns the stream on whose ports the answerer sends this one; -1 if it is not relayed. */
static int answerers_carrier(const struct settlement *s, size_t index)
{
	if (!can_relay(s, index))
		return -1;

	const struct description *told = s->parties.answerer_side->local;
	const struct stream *answered = &s->answer->streams[index];
	const struct stream *offered = &(told->converted ? told : s->offer)->streams[index];

	if (!stream_needs_relay(offered))
		return -1;
	if (tls_roles_clash(&told->streams[index], answered)) {
		error_append(
			s->request->warning,
			"the %s stream is declined: its answer takes the a=setup role of the offer, and TLS needs one client and one server",
			answered->protocol);
		return -1;
	}
	if (answered->bundled && offered->bundled && was_offered_ports(s, answered->bundle) &&
	    s->answer->streams[answered->bundle].bundle == answered->bundle)
		return answered->bundle;
	return was_offered_ports(s, index) ? (int)index : -1;
}

static void copy_protection(struct negotiated *member, const struct negotiated *carrier)
{
	member->protection = carrier->protection;
	member->connects = carrier->connects;
	member->association = carrier->association;
	member->relay_key = carrier->relay_key;
}

/* The relay is an ICE-lite agent, and two of those send each other no checks. */
static void settle_with_answerer(struct settlement *s, size_t index, size_t carrier)
{
	const struct side *side = s->parties.answerer_side;
	const struct stream *answered = &s->answer->streams[index];
	struct negotiated *negotiated = &s->with_answerer[index];

	*negotiated = (struct negotiated){
		.relayed = true,
		.carrier = carrier,
		.muxed = stream_offers_mux(answered) &&
			 stream_offers_mux(&side->local->streams[index]),
		.uses_ice = side->local->streams[carrier].ice &&
			    s->answer->streams[carrier].ice == ICE_FULL,
	};
	if (!side->local->converted || answered->transport == TRANSPORT_TCP)
		return;
	if (carrier != index) {
		negotiated->relayed = s->with_answerer[carrier].relayed;
		copy_protection(negotiated, &s->with_answerer[carrier]);
	} else {
		negotiated->relayed = keying_take_answer(
			negotiated, answered, &side->choices,
			keying_past(&s->draft->call, s->parties.answerer, index));
		/* It has chosen the plain one of two sections. */
		negotiated->relayed |=
			(side->layout.doubled & STREAM_BIT(index)) && !answered->secure;
	}
}

static bool offerer_muxes(const struct settlement *s, size_t index, bool converted)
{
	const struct parties *parties = &s->parties;
	const struct stream *offered = &s->offer->streams[index];
	const struct negotiated *before = leg_negotiated(parties->offerer, index);
	unsigned int options = parties->answerer_side->choices.mux | s->request->receiver.mux;
	/* What was agreed with another branch of a fork does not bind this one. */
	bool kept = before && before->muxed && parties->answerer->remote &&
		    leg_partner(&s->draft->call, parties->offerer) == parties->answerer;
	/* A bundle has no other way, and a browser takes none. */
	bool needed = offered->mux == RTCP_MUX_ONLY ||
		      (converted && (offered->bundled || offered->keyings & KEYING_DTLS));

	return stream_offers_mux(offered) && !(options & MUX_REJECT) &&
	       (s->with_answerer[index].muxed || options & (MUX_ACCEPT | MUX_DEMUX) || needed ||
		kept);
}

/* With no a=setup, an offerer is active and an answerer passive (RFC 4145). */
static void settle_tcp(struct settlement *s, size_t index, struct stream *local)
{
	const struct stream *offered = &s->offer->streams[index];
	const struct stream *answered = &s->answer->streams[index];
	struct negotiated *ours = &s->with_offerer[index], *theirs = &s->with_answerer[index];
	bool held = offered->setup == SETUP_HOLDCONN || answered->setup == SETUP_HOLDCONN;

	theirs->connects =
		!held && (answered->setup == SETUP_PASSIVE || answered->setup == SETUP_NONE);
	ours->connects = !held && (offered->setup == SETUP_PASSIVE ||
				   (offered->setup == SETUP_ACTPASS &&
				    stream_has_tls_roles(offered) && !theirs->connects));
	local->setup = held ? SETUP_HOLDCONN : ours->connects ? SETUP_ACTIVE : SETUP_PASSIVE;
	local->connection_existing =
		answered->connection_existing &&
		s->parties.answerer_side->local->streams[index].connection_existing;
	ours->reconnects = theirs->reconnects = !local->connection_existing;
}

/* The answerer's candidates pass if the offerer's did. Otherwise the relay is the offerer's agent.
 */
static void answer_ice(const struct settlement *s, struct stream *local, size_t carrier,
		       bool converted)
{
	const struct side *onward = s->parties.answerer_side;
	const struct stream *offered = &s->offer->streams[carrier];
	const struct stream *answered = description_stream(s->answer, carrier);
	enum candidate asked = onward_candidate(s->request->receiver.ice);
	enum candidate passed = onward->local->streams[carrier].ice || converted
					? CANDIDATE_NONE
					: onward_candidate(onward->choices.ice);

	if (!offered->ice || offered->transport == TRANSPORT_TCP ||
	    s->request->receiver.ice == ICE_OPTION_REMOVE ||
	    (s->parties.offerer_side->choices.flags & CHOICE_REJECT_ICE))
		return;
	if (passed && answered && answered->ice) {
		local->candidate = asked ?: passed;
		s->parties.offerer_side->choices.ice = onward->choices.ice;
		return;
	}
	if (asked && answered && answered->ice)
		error_append(s->request->warning,
			     "ICE: the answer's candidates do not pass, since the offer's did not");
	local->ice = ICE_LITE;
}

static int settle_with_offerer(struct settlement *s, struct description *words, size_t index,
			       size_t carrier, struct error *err)
{
	const struct parties *parties = &s->parties;
	const struct stream *offered = &s->offer->streams[index];
	const struct stream *transport = &s->offer->streams[carrier];
	struct negotiated *negotiated = &s->with_offerer[index];
	struct stream *local = &words->streams[index];
	bool tcp = offered->transport == TRANSPORT_TCP;

	local->state = STREAM_OPEN;
	local->bundle = carrier;
	local->bundled = words->converted && offered->bundled && offered->mid[0] &&
			 offered->transport == TRANSPORT_RTP;
	answer_ice(s, local, carrier, words->converted);
	if (local->ice && side_use_ice(parties->offerer_side))
		return error_no_memory(err);
	*negotiated = (struct negotiated){
		.relayed = true,
		.carrier = carrier,
		.muxed = offerer_muxes(s, index, words->converted),
		.uses_ice = local->ice && transport->ice == ICE_FULL,
	};
	local->mux = negotiated->muxed ? RTCP_MUX : RTCP_APART;
	if (tcp)
		settle_tcp(s, index, local);
	if (carrier == index) {
		if (words->converted && !tcp)
			keying_answer(negotiated, local, offered, &parties->offerer_side->choices,
				      keying_past(&s->draft->call, parties->offerer, index));
		return side_provide(s->draft, parties->offerer_side, index, tcp, err);
	}
	if (words->converted) {
		const struct stream *first = &words->streams[carrier];

		copy_protection(negotiated, &s->with_offerer[carrier]);
		local->keyings = first->keyings;
		local->setup = first->setup;
		local->keys = first->keys;
		local->key_count = first->key_count;
	}
	return 0;
}

/* Begins the relay's answer for a stream: declined, under the names that the offerer gave it. */
__attribute__((nonnull)) static void begin_answer(const struct settlement *s,
						  struct description *words, size_t index,
						  const struct stream *offered)
{
	const struct stream *answered = description_stream(s->answer, index) ?: offered;
	const struct side *onward = s->parties.answerer_side;
	unsigned int wanted = s->request->receiver.profile;
	unsigned int ours = profile_parse(span_of(offered->protocol));
	unsigned int theirs = profile_parse(span_of(answered->protocol));
	bool changed =
		wanted || strcmp(onward->local->streams[index].protocol, offered->protocol) != 0;
	struct stream *local = &words->streams[index];

	words_pass_on(local, answered, index);
	direction_answer(&s->draft->call, &s->parties, index, offered, answered, local);
	local->state = STREAM_DECLINED;
	if (ours && theirs &&
	    (words->converted || (changed && !((ours ^ theirs) & PROFILE_SECURE))))
		stream_set_names(local, span_of(answered->type), span_of(offered->protocol));
	if (words->converted || (s->parties.offerer_side->layout.hidden & STREAM_BIT(index)) ||
	    (onward->choices.flags | s->request->receiver.flags) & CHOICE_GENERATE_MID)
		memcpy(local->mid, offered->mid, sizeof(local->mid));
	if (wanted && ours && ((wanted ^ ours) & PROFILE_SECURE))
		error_append(s->request->warning,
			     "%s is not carried out, since the answer must have the offer's %s",
			     profile_name(wanted), offered->protocol);
}

/* An answered offer is an exchange even if it changes nothing; a repeated answer is none. */
static void confirm_ports(struct settlement *s, struct side *side, const struct negotiated *streams)
{
	for (size_t i = 0; i < s->offer->count; i++) {
		if (!streams[i].relayed || streams[i].carrier != i)
			continue;
		if (description_stream(s->parties.offerer->pending, i))
			side->ports[i].exchange = EXCHANGE_ANSWERED;
		side_confirm_ports(s->draft, side, i);
	}
}

/* A later offer, from either party and with no choices of its own, is to suit its receiver. */
static void remember(struct settlement *s, const struct description *words)
{
	struct side *ours = s->parties.offerer_side, *theirs = s->parties.answerer_side;

	for (size_t i = 0; i < s->offer->count; i++) {
		const struct stream *offered = &s->offer->streams[i];

		if (!s->with_offerer[i].relayed || offered->transport != TRANSPORT_RTP)
			continue;
		if (words->converted ||
		    strcmp(theirs->local->streams[i].protocol, offered->protocol) != 0)
			keying_remember(&ours->choices, offered, &s->with_offerer[i]);
		if (words->converted)
			keying_remember(&theirs->choices, &s->answer->streams[i],
					&s->with_answerer[i]);
		if (!offered->ice && theirs->choices.ice == ICE_OPTION_FORCE)
			ours->choices.ice = ICE_OPTION_REMOVE;
		if (words->converted && offered->mid[0])
			ours->choices.flags |= CHOICE_GENERATE_MID;
		return;
	}
}

int settle_streams(struct settlement *s, struct error *err)
{
	struct side *side = s->parties.offerer_side;
	const struct description *told = s->parties.answerer_side->local;
	struct side_choices chosen = s->request->receiver;
	struct stream streams[MAX_STREAMS];
	struct description words = {
		.converted = (told && told->converted) ||
			     convert_is_asked_late(s->offer, s->answer, &chosen),
		.count = s->offer->count,
		.streams = streams,
	};
	size_t accepted = 0, relayed = 0;
	bool carried[MAX_STREAMS];
	int rc = 0;

	/* An answer has the offer's profile, and its ICE and rtcp-mux options count only for
	 * itself. */
	chosen.profile = chosen.ice = chosen.mux = 0;
	choices_update(&side->choices, &chosen);
	side->choices.flags &= ~CHOICE_OFFER_TWINS;
	/* Neither the offer nor any before it had a stream. */
	if (!told)
		return 0;

	/* In each of these, the streams that carry a bundle go before its other members. */
	for (int members = 0; members < 2; members++) {
		for (size_t i = 0; i < words.count; i++) {
			int carrier = answerers_carrier(s, i);

			if (carrier >= 0 && ((size_t)carrier != i) == members) {
				settle_with_answerer(s, i, carrier);
				accepted++;
			}
		}
	}
	for (size_t i = 0; i < words.count; i++) {
		carried[i] = s->with_answerer[i].relayed &&
			     (!words.converted || convert_can_answer(s, i, carried));
		streams[i] = (struct stream){ .state = STREAM_OMITTED };

		const struct stream *offered = description_stream(s->offer, i);

		if (offered)
			begin_answer(s, &words, i, offered);
	}
	for (int members = 0; members < 2; members++) {
		for (size_t i = 0; !rc && i < words.count; i++) {
			int carrier = !carried[i] ? -1
				      : words.converted
					      ? convert_offerers_carrier(s->offer, i, carried)
					      : s->with_answerer[i].carrier;

			if (carrier < 0)
				s->with_answerer[i] = (struct negotiated){ 0 };
			else if (((size_t)carrier != i) == members)
				rc = settle_with_offerer(s, &words, i, carrier, err);
			relayed += members && carrier >= 0;
		}
	}
	if (rc)
		return rc;
	if (accepted && !relayed)
		return error_set(
			err, -CALL_INVALID,
			"the answer does not take up the protection that it was offered: it "
			"needs that profile, and a matching a=crypto line or an a=fingerprint");
	confirm_ports(s, side, s->with_offerer);
	confirm_ports(s, s->parties.answerer_side, s->with_answerer);
	remember(s, &words);
	return side_describe(&s->draft->call, side, &words, err);
}
