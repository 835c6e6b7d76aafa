/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * An offer and answer that the relay converts. Each party then has its own protection, its own
 * bundle and its own mids, and a stream that cannot be converted is declined.
 */
#include <stdio.h>

#include "dialog/internal.h"
#include "dialog/keying.h"

/* A stream of a bundle takes its keys and its ICE credentials from the one that carries it. */
static const struct stream *transport_of(const struct description *words, size_t index)
{
	const struct stream *stream = &words->streams[index];

	return stream->state == STREAM_BUNDLE_ONLY ? &words->streams[stream->bundle] : stream;
}

static bool has_protection(const struct leg *leg)
{
	for (size_t i = 0; leg->remote && i < leg->remote->count; i++) {
		if (leg_negotiated(leg, i) && leg->negotiated[i].protection)
			return true;
	}
	return false;
}

bool convert_is_needed(const struct call *call, const struct parties *parties,
		       const struct description *offer)
{
	/* To stop converting in mid-call would change each party's keys and fingerprint. */
	if (has_protection(parties->answerer) ||
	    (parties->answerer->remote &&
	     leg_partner(call, parties->offerer) == parties->answerer &&
	     has_protection(parties->offerer)))
		return true;
	for (size_t i = 0; i < offer->count; i++) {
		if (offer->streams[i].state == STREAM_OPEN &&
		    keying_needs_conversion(&offer->streams[i], &parties->offerer_side->choices,
					    &parties->answerer_side->choices))
			return true;
	}
	return false;
}

bool convert_is_asked_late(const struct description *offer, const struct description *answer,
			   const struct side_choices *choices)
{
	for (size_t i = 0; i < offer->count; i++) {
		const struct stream *offered = &offer->streams[i];
		const struct stream *answered = description_stream(answer, i);

		if (!stream_needs_relay(offered) || !stream_needs_relay(answered) ||
		    answered->secure)
			continue;
		if (profile_parse(span_of(offered->protocol)) & PROFILE_SECURE
			    ? choices->profile & PROFILE_SECURE
			    : offered->keyings && (choices->flags & CHOICE_ACCEPT_OSRTP))
			return true;
	}
	return false;
}

static bool share_a_payload_type(const struct stream *a, const struct stream *b)
{
	for (size_t i = 0; i < sizeof(a->payload_types); i++) {
		if (a->payload_types[i] & b->payload_types[i])
			return true;
	}
	return false;
}

static bool are_bundled(const struct stream *a, const struct stream *b)
{
	return a->bundled && b->bundled && a->bundle == b->bundle;
}

bool convert_can_carry(const struct description *offer, size_t index, const bool *carried,
		       const struct side_choices *choices)
{
	const struct stream *stream = &offer->streams[index];
	size_t members = 0;

	/* What else is encrypted, such as a data channel, needs the party at its other end. */
	if (stream->transport != TRANSPORT_RTP)
		return !stream->secure && stream->state == STREAM_OPEN;
	/* The streams of a bundle are told apart by their payload types. */
	for (size_t i = 0; i < index; i++) {
		if (carried[i] && are_bundled(stream, &offer->streams[i]) &&
		    (share_a_payload_type(stream, &offer->streams[i]) ||
		     ++members > MAX_BUNDLE_MEMBERS))
			return false;
	}
	return keying_can_accept(transport_of(offer, index), choices);
}

bool convert_clashes_in_bundle(const struct description *offer, size_t index, const bool *carried,
			       const struct leg *receiver)
{
	const struct negotiated *theirs = leg_negotiated(receiver, index);

	for (size_t i = 0; theirs && i < index; i++) {
		const struct negotiated *earlier = leg_negotiated(receiver, i);

		if (carried[i] && earlier && earlier->carrier == theirs->carrier &&
		    share_a_payload_type(&offer->streams[index], &offer->streams[i]))
			return true;
	}
	return false;
}

bool convert_can_answer(const struct settlement *s, size_t index, const bool *carried)
{
	const struct stream *offered = &s->offer->streams[index];
	const struct stream *answered = &s->answer->streams[index];

	/* Conversion was asked for late, and the answerer has taken up the offerer's own keys. */
	if (!s->parties.answerer_side->local->converted && answered->secure)
		return false;
	/* An answer may list other payload types than the offer did. */
	for (size_t i = 0; i < index; i++) {
		if (carried[i] && are_bundled(offered, &s->offer->streams[i]) &&
		    share_a_payload_type(answered, &s->answer->streams[i]))
			return false;
	}
	return convert_can_carry(s->offer, index, carried, &s->parties.offerer_side->choices);
}

int convert_offerers_carrier(const struct description *offer, size_t index, const bool *carried)
{
	const struct stream *stream = &offer->streams[index];

	if (!stream->bundled || stream->transport != TRANSPORT_RTP)
		return (int)index;
	if (carried[stream->bundle] && offer->streams[stream->bundle].transport == TRANSPORT_RTP)
		return stream->bundle;
	/* The stream that the group names first is declined, so the next one takes its place. */
	for (size_t i = 0; i < offer->count; i++) {
		const struct stream *other = &offer->streams[i];

		if (carried[i] && are_bundled(stream, other) && other->state == STREAM_OPEN &&
		    other->transport == TRANSPORT_RTP)
			return (int)i;
	}
	return -1;
}

static bool has_mid(const struct description *words, const char *mid)
{
	for (size_t i = 0; words && i < words->count; i++) {
		if (strcmp(words->streams[i].mid, mid) == 0)
			return true;
	}
	return false;
}

void convert_choose_mid(struct description *local, size_t index, const struct description *offer,
			const struct parties *parties)
{
	const struct description *earlier = parties->answerer_side->local;
	const struct description *theirs = parties->answerer->remote;
	const struct stream *known = description_stream(theirs, index);
	bool generate = parties->answerer_side->choices.flags & CHOICE_GENERATE_MID;
	const char *said = offer->streams[index].mid;
	char mid[MID_SIZE] = "";

	/* A stream keeps the mid that its receiver knows it by (RFC 5888, 9.1). */
	if (known && known->mid[0] && (local->converted || (generate && !said[0])))
		memcpy(mid, known->mid, sizeof(mid));
	else if (local->converted && said[0] && !has_mid(theirs, said))
		memcpy(mid, said, sizeof(mid));
	else if (generate && (local->converted || !said[0]))
		memcpy(mid, earlier->streams[index].mid, sizeof(mid));
	for (size_t number = index + 1; generate && !mid[0] && (local->converted || !said[0]);
	     number++) {
		snprintf(mid, sizeof(mid), "%zu", number);
		if (has_mid(offer, mid) || has_mid(theirs, mid) || has_mid(earlier, mid) ||
		    has_mid(local, mid))
			mid[0] = '\0';
	}
	memcpy(local->streams[index].mid, mid, sizeof(mid));
}
