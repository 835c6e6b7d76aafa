/* SPDX-License-Identifier: BSD-2-Clause */
/* Where a request's tags leave open who wrote it, or by which leg, its addresses are the clue. */
#include "base/ip.h"
#include "call/internal.h"

enum likeness {
	SAME_SIGNALLING = 1 << 0,
	SAME_HOST = 1 << 1,
	SAME_SOCKET = 1 << 2,
};

static bool has_port(const struct stream_description *said)
{
	return !said->omitted && said->rtp.port;
}

static unsigned int likeness_to_media(const struct media_request *request,
				      const struct media *media)
{
	const struct description *description = request->description;
	const struct ip *signalled = &request->signalled_from;
	unsigned int likeness = 0;

	if (media && ip_is_set(signalled) && ip_equal(signalled, &media->signalled))
		likeness = SAME_SIGNALLING;
	for (size_t i = 0; i < description->count; i++) {
		const struct stream_description *said = &description->streams[i];
		const struct stream *stream = media_stream(media, i);

		if (!stream || !has_port(said))
			continue;
		if (endpoint_equal(&said->rtp, &stream->rtp))
			return likeness | SAME_HOST | SAME_SOCKET;
		if (ip_is_set(&said->rtp.ip) && ip_equal(&said->rtp.ip, &stream->rtp.ip))
			return likeness | SAME_HOST;
		break;
	}
	return likeness;
}

static unsigned int likeness_to(const struct media_request *request, const struct party *party)
{
	unsigned int agreed = likeness_to_media(request, party->agreed);
	unsigned int offered = likeness_to_media(request, party->offered);

	return agreed > offered ? agreed : offered;
}

bool guess_is_rather_by(const struct media_request *request, const struct party *party,
			const struct party *other)
{
	return likeness_to(request, party) > likeness_to(request, other);
}

bool guess_tags_are_swapped(const struct media_request *request, const struct party *from,
			    const struct party *to)
{
	if (!to || !party_media(to))
		return false;
	if (!from)
		return true;

	unsigned int by_from = likeness_to(request, from), by_to = likeness_to(request, to);

	/* Nobody tells the relay of a rejected offer, so one that waits is only a hint. */
	if (to->offered && !from->offered)
		return by_from > by_to || (by_from == by_to && !(by_to & SAME_SOCKET));
	if (from->offered && !to->offered)
		return false;
	return by_from & SAME_SOCKET && !(by_to & SAME_SOCKET);
}

struct branch_clues guess_sender(const struct media_request *request)
{
	const struct description *description = request->description;
	const struct ip *signalled = &request->signalled_from;
	struct branch_clues clues = { .via_branch = request->via_branch,
				      .interface = request->from_interface,
				      .far_interface = request->to_interface };

	for (size_t i = 0; i < description->count && !clues.family; i++) {
		if (!has_port(&description->streams[i]))
			continue;
		clues.family = description->streams[i].family;
		clues.address = description->streams[i].rtp.ip;
	}
	if (ip_is_set(signalled) && (request->use_signalled_address || !ip_is_set(&clues.address) ||
				     (ip_is_private(&clues.address) && !ip_is_private(signalled))))
		clues.address = *signalled;
	return clues;
}

struct branch_clues guess_receiver(const struct media_request *request)
{
	return (struct branch_clues){ .via_branch = request->via_branch,
				      .interface = request->to_interface,
				      .family = request->family };
}

/* The weakest first. */
enum leg_evidence {
	IS_LIVE = 1 << 0,
	AWAITS_ANSWER = 1 << 1,
	SAME_SCOPE = 1 << 2, /* both private, or both public */
	NAMED_AS_IN_OFFER = 1 << 3,
	ROUTED_THERE = 1 << 4,
	SAME_FAMILY = 1 << 5,
	NAMED = 1 << 6,
};

static unsigned int weigh_leg(const struct call *call, const struct leg *leg,
			      const struct leg *known, const struct branch_clues *clues)
{
	struct datapath *datapath = call->calls->datapath;
	const struct interface *interface = leg_interface(datapath, leg);
	unsigned int evidence = ip_family(&interface->local) == clues->family ? SAME_FAMILY : 0;

	/* Many a script gives an answer the `direction` of an offer, and not even of its own. */
	if (!clues->far_interface.length || !leg_is_on(call, known, clues->interface))
		evidence |= leg_is_on(call, leg, clues->interface) ? NAMED : 0;
	else if (leg_is_on(call, leg, clues->far_interface))
		evidence |= NAMED_AS_IN_OFFER;
	if (!ip_is_set(&clues->address))
		return evidence;
	if (ip_is_private(&interface->advertised) == ip_is_private(&clues->address))
		evidence |= SAME_SCOPE;
	return evidence | (ports_face(datapath, interface, &clues->address) ? ROUTED_THERE : 0);
}

int guess_leg(const struct call *call, int known, const struct branch_clues *clues)
{
	const struct party *peer = party_peer(call, &call->parties[known]);
	const struct leg *own = &call->legs[call->parties[known].leg];
	unsigned int best_evidence = 0;
	int best = peer->leg;

	for (int i = 0; call->leg_count > 2 && i < call->party_count; i++) {
		const struct party *party = &call->parties[i];
		const struct leg *leg = &call->legs[party->leg];

		if (party->peer != known)
			continue;
		if (leg_has_branch(leg, clues->via_branch))
			return party->leg;
		if (party->deleted)
			continue;

		unsigned int evidence = weigh_leg(call, leg, own, clues) |
					(party->tag[0] ? 0 : AWAITS_ANSWER) |
					(party == peer && party->agreed ? IS_LIVE : 0);

		if (evidence >= best_evidence) {
			best = party->leg;
			best_evidence = evidence;
		}
	}
	return best;
}
