/* SPDX-License-Identifier: BSD-2-Clause */
/* Finds the two parties that an offer or answer is between, however a proxy has named them. */
#include "dialog/internal.h"

#define NONE (-1)

static int index_of(const struct call *call, struct span tag)
{
	const struct leg *party = call_find_leg(call, tag);

	return party ? (int)(party - call->legs) : NONE;
}

/* Like the others that may add to a draft, it returns the index of a leg, or an error. */
static int add_party(struct call *call, struct span tag, int side, int partner, struct error *err)
{
	int index = side < 0 ? side : leg_add(call, tag, side, err);

	if (index < 0)
		return index;
	if (partner != NONE)
		call->legs[index].partner = partner;
	call->legs[index].caller = partner == NONE || !call->legs[partner].caller;
	return index;
}

/* The party that stands for whoever may yet answer on this side. */
static int find_unnamed(const struct call *call, int side)
{
	for (int i = call->leg_count - 1; i >= 0; i--) {
		const struct leg *party = &call->legs[i];

		if (party->side == side && !party->name[0] && !party->ended)
			return i;
	}
	return NONE;
}

/* A tag that is new on a side names the party that was awaited there, or else is one more fork. */
static int leg_on_side(struct call *call, int side, struct span tag, int peer, struct error *err)
{
	int index = find_unnamed(call, side);
	int holder = call->sides[side].holder;

	if (index != NONE)
		return name_set(&call->legs[index].name, tag) ? error_no_memory(err) : index;
	if (!tag.length && !call->legs[holder].ended)
		return holder;
	return add_party(call, tag, side, peer, err);
}

/* Could a branch of which this is known share the side's ports? */
static bool side_suits(const struct call *call, int index, const struct branch_clues *clues)
{
	const struct side *side = &call->sides[index];

	return (!clues->via_branch.length || side_has_branch(side, clues->via_branch)) &&
	       (!clues->interface.length || side_is_on(call, side, clues->interface)) &&
	       (!clues->profile || !side->choices.profile ||
		clues->profile == side->choices.profile) &&
	       (!clues->family || side->ipv6 == (clues->family == AF_INET6));
}

/* The interfaces need only be named in the first offer. */
static int add_branch(struct call *call, struct span tag, int known,
		      const struct branch_clues *clues, struct error *err)
{
	const struct leg *peer = leg_partner(call, &call->legs[known]);
	struct span interface = clues->interface;

	if (!interface.length && peer != &call->legs[known])
		interface = span_of(call->sides[peer->side].interface);
	return add_party(call, tag, side_add(call, clues->via_branch, interface, err), known, err);
}

/* The receiver of an offer that has no to-tag. */
static int find_branch(struct call *call, int offerer, const struct branch_clues *clues,
		       struct error *err)
{
	const struct leg *party = &call->legs[offerer];
	int side = leg_partner(call, party)->side;

	if (party->partner != offerer && (!party->caller || side_suits(call, side, clues)))
		return leg_on_side(call, side, SPAN(""), offerer, err);

	for (int i = call->leg_count - 1; i >= 0; i--) {
		party = &call->legs[i];
		if (i != offerer && party->partner == offerer &&
		    side_suits(call, party->side, clues))
			return leg_on_side(call, party->side, SPAN(""), offerer, err);
	}
	return add_branch(call, SPAN(""), offerer, clues, err);
}

/* A party of an offer, whose tag is new. It may have been awaited, or be a fork of its own. */
static int find_newcomer(struct call *call, struct span tag, int known,
			 const struct branch_clues *clues, struct error *err)
{
	int side = guess_side(call, known, clues);

	if (find_unnamed(call, side) != NONE || party_state(&call->legs[known]) != PARTY_EARLY ||
	    side_suits(call, side, clues))
		return leg_on_side(call, side, tag, known, err);
	return add_branch(call, tag, known, clues, err);
}

/* Only a second offer shows that offers come in replies, so that a via-branch is the sender's. */
static void return_via_branch(struct call *call, const struct leg *receiver)
{
	struct side *own = &call->sides[receiver->side];
	struct side *senders = &call->sides[leg_partner(call, receiver)->side];
	const char *none = senders->name;

	if (none[0] || party_state(receiver) != PARTY_EARLY)
		return;
	senders->name = own->name;
	own->name = none;
}

/* Some devices answer with the caller's own tag. The callee then stays unnamed. */
static struct span to_tag_of(const struct media_request *request)
{
	return span_equal(request->from_tag, request->to_tag) ? SPAN("") : request->to_tag;
}

/* An ended call is tried again, by a serial fork or with credentials: its old branches are over. */
static void start_over(struct call *call)
{
	for (size_t i = 0; i < call->leg_count; i++) {
		call->legs[i].ended = true;
		call->legs[i].notes[NOTE_STATE] = PARTY_EARLY;
	}
	call->created = (__s64)clock_coarse();
	call->answered = 0;
	call->phase = CALL_RINGING;
}

static int fill(struct call *call, int offerer, int answerer, struct parties *parties,
		struct error *err)
{
	if (offerer < 0 || answerer < 0)
		return offerer < 0 ? offerer : answerer;
	parties->offerer = &call->legs[offerer];
	parties->answerer = &call->legs[answerer];
	parties->offerer_side = &call->sides[parties->offerer->side];
	parties->answerer_side = &call->sides[parties->answerer->side];
	if (parties->offerer_side == parties->answerer_side)
		return error_set(err, -CALL_INVALID,
				 "the from-tag and the to-tag name the same side");
	if (leg_is_subscriber(parties->offerer) || leg_is_subscriber(parties->answerer))
		return error_set(
			err, -CALL_INVALID,
			"the tag is a subscriber's; use `subscribe request` and `subscribe answer`");
	parties->offerer->ended = parties->answerer->ended = false;
	return 0;
}

int parties_of_offer(struct call *call, const struct media_request *request,
		     struct parties *parties, struct error *err)
{
	struct branch_clues sender = guess_sender(request), receiver = guess_receiver(request);
	struct span to_tag = to_tag_of(request);
	int from = index_of(call, request->from_tag);
	int to = index_of(call, to_tag);
	bool unknown = from == NONE && to == NONE;

	if (call->end && (unknown || !request->to_tag.length))
		start_over(call);

	if (unknown) {
		from = add_party(call, request->from_tag,
				 side_add(call, SPAN(""), request->from_interface, err), NONE, err);
		if (from < 0)
			return from;
		/* An offer in a reply is the callee's. */
		call->legs[from].caller = !(request->sip_code && request->to_tag.length);
		to = add_party(call, to_tag,
			       side_add(call, request->via_branch, request->to_interface, err),
			       from, err);
	} else if (from == NONE) {
		return_via_branch(call, &call->legs[to]);
		from = find_newcomer(call, request->from_tag, to, &sender, err);
	} else if (!request->to_tag.length) {
		to = find_branch(call, from, &receiver, err);
	} else if (!to_tag.length) {
		to = call->legs[from].partner;
		if (guess_is_rather_by(request, &call->legs[to], &call->legs[from])) {
			to = from;
			from = call->legs[to].partner;
		}
	} else if (to == NONE) {
		to = find_newcomer(call, to_tag, from, &receiver, err);
	}

	int rc = fill(call, from, to, parties, err);

	if (rc)
		return rc;
	if (request->to_tag.length && parties->offerer->remote && parties->answerer->remote) {
		party_advance(parties->offerer, PARTY_CONFIRMED);
		party_advance(parties->answerer, PARTY_CONFIRMED);
	}
	if ((parties->offerer->partner == from && !parties->offerer->placed) ||
	    leg_partner(call, parties->offerer)->ended)
		parties->offerer->partner = to;
	if (leg_partner(call, parties->answerer)->ended)
		parties->answerer->partner = from;
	return 0;
}

/* Has a known party been offered the call anew, as another branch? It then begins afresh there. */
static bool has_moved(const struct call *call, const struct leg *party, int side,
		      struct span branch)
{
	if (find_unnamed(call, side) == NONE)
		return false;
	if (party->ended)
		return leg_partner(call, party)->pending;
	return side != party->side && side_has_branch(&call->sides[side], branch);
}

int parties_of_answer(struct call *call, const struct media_request *request,
		      struct parties *parties, struct error *err)
{
	struct leg *offerer = call_find_leg(call, request->from_tag);
	struct span tag = to_tag_of(request);
	struct leg *answerer = call_find_leg(call, tag);
	struct branch_clues sender = guess_sender(request);

	if (offerer && request->to_tag.length && !tag.length &&
	    !leg_partner(call, offerer)->name[0])
		answerer = leg_partner(call, offerer);
	if (guess_tags_are_swapped(request, offerer, answerer)) {
		struct leg *named_first = offerer;

		offerer = answerer;
		answerer = named_first;
		tag = request->from_tag;
	}
	if (!offerer || offerer->ended || !leg_description(offerer))
		return error_set(err, -CALL_NO_SUCH_LEG,
				 "no party with this from-tag has made an offer");

	int from = (int)(offerer - call->legs);
	int side = guess_side(call, from, &sender);

	if (answerer && has_moved(call, answerer, side, request->via_branch)) {
		part_clear(&answerer->name);
		answerer->ended = true;
		answerer = NULL;
	}
	if (answerer ? answerer->ended : !side_is_used(call, side))
		return error_set(err, -CALL_NO_SUCH_LEG,
				 "the branch that answers has been deleted");
	return fill(call, from,
		    answerer ? (int)(answerer - call->legs)
			     : leg_on_side(call, side, tag, from, err),
		    parties, err);
}

int parties_move_side(struct draft *draft, struct side *side, const struct media_request *request)
{
	for (size_t i = 0; i < side_stream_count(side); i++)
		side_release(draft, side, i);
	if (request->family)
		side->ipv6 = request->family == AF_INET6;
	return request->to_interface.length ? side_set_interface(side, request->to_interface) : 0;
}
