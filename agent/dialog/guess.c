/* SPDX-License-Identifier: BSD-2-Clause */
/* Where a request's tags leave open who wrote it, or by which side, its addresses are the clue. */
#include "base/ip.h"
#include "dialog/internal.h"

enum likeness {
	SAME_SIGNALLING = 1 << 0,
	SAME_HOST = 1 << 1,
	SAME_SOCKET = 1 << 2,
};

static bool has_port(const struct stream *said)
{
	return said->state != STREAM_OMITTED && said->rtp.port;
}

static unsigned int likeness_to_words(const struct media_request *request,
				      const struct description *earlier)
{
	const struct description *description = request->description;
	const struct ip *signalled = &request->signalled_from;
	unsigned int likeness = 0;

	if (earlier && ip_is_set(signalled) && ip_equal(signalled, &earlier->signalled))
		likeness = SAME_SIGNALLING;
	for (size_t i = 0; i < description->count; i++) {
		const struct stream *said = &description->streams[i];
		const struct stream *stream = description_stream(earlier, i);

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

static unsigned int likeness_to(const struct media_request *request, const struct leg *party)
{
	unsigned int agreed = likeness_to_words(request, party->remote);
	unsigned int offered = likeness_to_words(request, party->pending);

	return agreed > offered ? agreed : offered;
}

bool guess_is_rather_by(const struct media_request *request, const struct leg *party,
			const struct leg *other)
{
	return likeness_to(request, party) > likeness_to(request, other);
}

bool guess_tags_are_swapped(const struct media_request *request, const struct leg *from,
			    const struct leg *to)
{
	if (!to || !leg_description(to))
		return false;
	if (!from)
		return true;

	unsigned int by_from = likeness_to(request, from), by_to = likeness_to(request, to);

	/* Nobody tells the relay of a rejected offer, so one that waits is only a hint. */
	if (to->pending && !from->pending)
		return by_from > by_to || (by_from == by_to && !(by_to & SAME_SOCKET));
	if (from->pending && !to->pending)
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
		clues.family = description->streams[i].ipv6 ? AF_INET6 : AF_INET;
		clues.address = description->streams[i].rtp.ip;
		clues.profile = profile_parse(span_of(description->streams[i].protocol));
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
				      .family = request->family,
				      .profile = request->receiver.profile };
}

/* The weakest evidence comes first. */
enum side_evidence {
	IS_LIVE = 1 << 0,
	AWAITS_ANSWER = 1 << 1,
	SAME_SCOPE = 1 << 2, /* both private, or both public */
	NAMED_AS_IN_OFFER = 1 << 3,
	ROUTED_THERE = 1 << 4,
	SAME_FAMILY = 1 << 5,
	NAMED = 1 << 6,
	SAME_SECURITY = 1 << 7, /* both SRTP, or both not */
};

static unsigned int weigh_side(const struct call *call, const struct side *side,
			       const struct side *known, const struct branch_clues *clues)
{
	struct datapath *datapath = calls_datapath(call->calls);
	const struct interface *interface = side_interface(call, side);
	unsigned int evidence = ip_family(&interface->local) == clues->family ? SAME_FAMILY : 0;

	/* Many a script gives an answer the `direction` of an offer, and not even of its own. */
	if (!clues->far_interface.length || !side_is_on(call, known, clues->interface))
		evidence |= side_is_on(call, side, clues->interface) ? NAMED : 0;
	else if (side_is_on(call, side, clues->far_interface))
		evidence |= NAMED_AS_IN_OFFER;
	if (!ip_is_set(&clues->address))
		return evidence;
	if (ip_is_private(&interface->advertised) == ip_is_private(&clues->address))
		evidence |= SAME_SCOPE;
	return evidence |
	       (ports_face(datapath_ports(datapath), interface, &clues->address) ? ROUTED_THERE
										 : 0);
}

int guess_side(const struct call *call, int known, const struct branch_clues *clues)
{
	const struct leg *peer = leg_partner(call, &call->legs[known]);
	const struct side *own = &call->sides[call->legs[known].side];
	/* Weighing asks the kernel for a route, and most branches of a fork are on one interface.
	 */
	const struct side *weighed = NULL;
	unsigned int best_evidence = 0, weight = 0;
	int best = peer->side;

	for (int i = 0; call->side_count > 2 && i < call->leg_count; i++) {
		const struct leg *party = &call->legs[i];
		const struct side *side = &call->sides[party->side];

		if (party->partner != known)
			continue;
		if (side_has_branch(side, clues->via_branch))
			return party->side;
		if (party->ended)
			continue;
		if (!weighed || side->ipv6 != weighed->ipv6 ||
		    strcmp(side->interface, weighed->interface) != 0) {
			weight = weigh_side(call, side, own, clues);
			weighed = side;
		}

		bool suits = !side->choices.profile ||
			     !((side->choices.profile ^ clues->profile) & PROFILE_SECURE);
		unsigned int evidence = weight | (suits ? SAME_SECURITY : 0) |
					(party->name[0] ? 0 : AWAITS_ANSWER) |
					(party == peer && party->remote ? IS_LIVE : 0);

		if (evidence >= best_evidence) {
			best = party->side;
			best_evidence = evidence;
		}
	}
	return best;
}
