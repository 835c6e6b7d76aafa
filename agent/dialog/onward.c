/* SPDX-License-Identifier: BSD-2-Clause */
/* What an offer's receiver is shown of its streams, of the offerer's ICE, and of TCP's roles. */
#include "base/ip.h"
#include "dialog/internal.h"

/* From this stream on, the party's SDP has had no m= section. */
static size_t first_unseen(const struct leg *party, const struct layout *layout)
{
	size_t count = party->remote ? party->remote->count : 0;

	while (count && (layout->hidden & STREAM_BIT(count - 1)))
		count--;
	return count;
}

uint64_t onward_stuck_streams(const struct parties *parties)
{
	const struct layout *layout = &parties->answerer_side->layout;
	size_t unseen = first_unseen(parties->answerer, layout);

	return unseen < MAX_STREAMS ? layout->hidden & (STREAM_BIT(unseen) - 1) : layout->hidden;
}

/* A section that the receiver has seen must stay, and so is only declined (RFC 3264, section 8). */
void onward_choose_layout(const struct parties *parties, const struct description *offer,
			  uint64_t removed, struct error *warning)
{
	struct side *side = parties->answerer_side;
	struct layout *layout = &side->layout;
	bool twins = side->choices.flags & CHOICE_OFFER_TWINS;

	if (!parties->answerer->remote)
		*layout = (struct layout){ 0 };
	for (size_t i = first_unseen(parties->answerer, layout); i < offer->count; i++) {
		const struct stream *stream = &offer->streams[i];

		if (removed & STREAM_BIT(i))
			layout->hidden |= STREAM_BIT(i);
		if (!stream_needs_relay(stream))
			continue;
		layout->hidden &= ~STREAM_BIT(i);
		if (twins && stream->transport == TRANSPORT_RTP && offer->count <= MAX_STREAMS / 2)
			layout->doubled |= STREAM_BIT(i);
	}
	if (twins && !layout->doubled) {
		side->choices.flags &= ~CHOICE_OFFER_TWINS;
		error_append(warning, "OSRTP=offer-legacy: only a new stream can be offered twice");
	}
}

enum candidate onward_candidate(enum ice_option option)
{
	if (option == ICE_OPTION_FORCE_RELAY)
		return CANDIDATE_RELAY;
	return option == ICE_OPTION_OPTIONAL ? CANDIDATE_LAST : CANDIDATE_NONE;
}

void onward_choose_ice(struct stream *local, const struct stream *said, enum ice_option option,
		       const struct negotiated *theirs, bool converted, struct error *warning)
{
	enum candidate candidate = onward_candidate(option);
	bool uses_ours = theirs && theirs->uses_ice;

	if (said->transport == TRANSPORT_TCP || option == ICE_OPTION_REMOVE)
		return;
	if (candidate && said->ice && !converted && !uses_ours) {
		local->candidate = candidate;
		return;
	}
	if (candidate && said->ice)
		error_append(warning, "ICE: the party's candidates do not pass, since the relay "
				      "ends this call's SRTP or ICE");
	else if (candidate == CANDIDATE_RELAY)
		error_append(warning, "ICE=force-relay: the offer has no ICE, so its address is "
				      "replaced as usual");
	if (option == ICE_OPTION_FORCE || option == ICE_OPTION_OPTIONAL || said->ice || uses_ours)
		local->ice = ICE_LITE;
}

bool stream_has_tls_roles(const struct stream *stream)
{
	return stream->transport == TRANSPORT_TCP && strcasestr(stream->protocol, "TLS");
}

/*
 * The relay would have both parties connect to it. But with TLS, the one that connects is also the
 * client (RFC 8122, 6.2), so just one may. That had better be the one that is behind a NAT.
 */
enum setup onward_tcp_setup(const struct description *offer, size_t index)
{
	const struct stream *stream = &offer->streams[index];
	bool behind_nat = ip_is_set(&offer->signalled) && !ip_is_private(&offer->signalled) &&
			  ip_is_private(&stream->rtp.ip);

	if (stream->setup == SETUP_HOLDCONN)
		return SETUP_HOLDCONN;
	if (!stream_has_tls_roles(stream))
		return SETUP_PASSIVE;
	if (stream->setup == SETUP_NONE || (stream->setup == SETUP_ACTPASS && behind_nat))
		return SETUP_ACTIVE;
	return stream->setup;
}
