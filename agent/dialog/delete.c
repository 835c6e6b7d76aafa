/* SPDX-License-Identifier: BSD-2-Clause */
/* Deleting an offer, a branch or a call. A delete that could mean two is taken for the lesser. */
#include "base/ip.h"
#include "dialog/internal.h"

/* Finds the last to have answered, of the parties that talk to this one and are not deleted. */
static struct leg *best_branch(const struct call *call, const struct leg *party,
			       const struct leg *except)
{
	struct leg *best = NULL;

	for (size_t i = 0; i < call->leg_count; i++) {
		struct leg *branch = &call->legs[i];

		if (branch == except || branch->ended || leg_partner(call, branch) != party)
			continue;
		if (!branch->remote && branch->notes[NOTE_TURN] == TURN_PASSED_ON)
			continue;
		if (!best || branch->notes[NOTE_ANSWER] >= best->notes[NOTE_ANSWER])
			best = branch;
	}
	return best;
}

/* Whoever talked to a deleted party turns to its next branch, or is deleted in turn. */
static void reconnect(struct call *call)
{
	for (bool changed = true; changed;) {
		changed = false;
		for (size_t i = 0; i < call->leg_count; i++) {
			struct leg *party = &call->legs[i];

			if (party->ended || !leg_partner(call, party)->ended)
				continue;

			const struct leg *next = best_branch(call, party, NULL);

			changed = true;
			party->ended = !next;
			if (next)
				party->partner = next - call->legs;
			if (next && next->remote)
				leg_take_side(call, next);
		}
	}
}

/* A live party that leaves takes its peer along, and so the branches that it had beaten. */
static void hang_up(struct call *call, struct leg *party)
{
	if (leg_is_joined(call, party))
		leg_partner(call, party)->ended = true;
	party->ended = true;
}

static bool delete_via_branch(struct call *call, struct span branch, struct leg *named)
{
	bool found = false;

	if (!branch.length)
		return false;
	if (named && span_is(branch, call->sides[named->side].name)) {
		named->ended = true;
		return true;
	}
	for (size_t i = 0; i < call->leg_count; i++) {
		if (span_is(branch, call->sides[call->legs[i].side].name))
			found = call->legs[i].ended = true;
	}
	return found;
}

static void delete_between(struct call *call, struct leg *from, struct leg *to, bool hangs_up)
{
	bool ringing = !hangs_up && party_state(from) == PARTY_EARLY &&
		       party_state(to) == PARTY_EARLY && best_branch(call, from, to);

	if (from->ended || to->ended)
		return;
	/* A controller has parted the two, but it is their dialog that ends. */
	if (from->placed && to->placed)
		from->ended = to->ended = true;
	else if (leg_partner(call, to) != from)
		from->ended = true;
	else if (leg_partner(call, from) != to || ringing)
		to->ended = true;
	else
		hang_up(call, from);
}

/*
 * OpenSIPS's rtp_relay names the first branch, and no tag, whichever branch has failed. So such a
 * delete ends the call, unless another branch is live. One that still rings revives it by
 * answering.
 */
static bool ends_whole_call(const struct call *call, const struct delete_request *request)
{
	if (request->from_tag.length || request->to_tag.length)
		return false;
	for (size_t i = 0; request->via_branch.length && i < call->leg_count; i++) {
		const struct leg *leg = &call->legs[i];

		if (leg->remote && leg_is_joined(call, leg) && leg_side(call, leg)->name[0] &&
		    !side_has_branch(leg_side(call, leg), request->via_branch) &&
		    !side_has_branch(leg_side(call, leg_partner(call, leg)), request->via_branch))
			return false;
	}
	return true;
}

/* Marks the parties that the request names; false if it names none. */
static bool mark_deleted(struct call *call, const struct delete_request *request)
{
	struct leg *from = call_find_leg(call, request->from_tag);
	struct leg *to = call_find_leg(call, request->to_tag);
	struct leg *known = from ?: to;

	/* A subscriber leaves alone, whichever party is named with it. */
	struct leg *subscriber = to && leg_is_subscriber(to) ? to : known;

	if (subscriber && leg_is_subscriber(subscriber)) {
		subscriber->ended = true;
		return true;
	}
	if (!ends_whole_call(call, request) && delete_via_branch(call, request->via_branch, to))
		return true;
	if (!request->from_tag.length && !request->to_tag.length) {
		for (size_t i = 0; i < call->leg_count; i++)
			call->legs[i].ended = true;
		return true;
	}
	if (!known)
		return false;

	if (from && to) {
		delete_between(call, from, to, request->hangs_up);
		return true;
	}
	/* The other tag is that of a branch that failed without a description. */
	if (request->from_tag.length && request->to_tag.length && leg_partner(call, known)->name[0])
		return false;
	hang_up(call, known);
	return true;
}

/* Finds the party whose re-offer came by this branch. A branch of the fork itself is not meant. */
static struct leg *find_reofferer(const struct call *call, struct span via_branch)
{
	__u32 digest = party_branch_digest(via_branch);
	struct leg *found = NULL;

	for (size_t i = 0; digest && i < call->leg_count; i++) {
		if (side_has_branch(leg_side(call, &call->legs[i]), via_branch))
			return NULL;
		if (call->legs[i].notes[NOTE_BRANCH] == digest && !call->legs[i].ended)
			found = &call->legs[i];
	}
	return found;
}

/* Gives up the ports and ICE credentials that the leg's side had taken for an offer. */
static int withdraw_offer(struct draft *draft, const struct leg *leg, struct error *err)
{
	struct side *side = leg_side(&draft->call, leg);
	int rc = 0;

	side_restart_ice(side, false);
	for (size_t i = 0; !rc && leg->remote && i < side_stream_count(side); i++) {
		const struct port_pair *current = &side->ports[i].current;
		const struct negotiated *negotiated = leg_negotiated(leg, i);

		if (!negotiated || negotiated->carrier != i) {
			side_release(draft, side, i);
		} else if (current->port && side->ports[i].pending.port) {
			side->ipv6 = ip_family(&current->local) == AF_INET6;
			rc = side_provide(draft, side, i, current->tcp, err);
		}
	}
	return rc;
}

/* The party keeps its note of the branch, since a proxy may send the same delete again. */
static int drop_offer(struct draft *draft, struct leg *offerer, struct error *err)
{
	const struct leg *receiver = leg_partner(&draft->call, offerer);
	int rc = 0;

	if (!offerer->pending)
		return 0;
	description_drop(take_ptr(offerer->pending));
	/* The ports stay while another offer or an early dialog's other branches may need them. */
	if (!receiver->pending && leg_is_joined(&draft->call, offerer) &&
	    !best_branch(&draft->call, offerer, receiver) &&
	    !best_branch(&draft->call, receiver, offerer))
		rc = withdraw_offer(draft, offerer, err) ?: withdraw_offer(draft, receiver, err);
	return rc ?: draft_commit(draft, err);
}

int dialog_delete(struct calls *calls, const struct delete_request *request, struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };
	struct call *call = &draft.call;
	int rc = draft_begin(&draft, calls, request->call_id, 0, err);

	if (rc)
		return rc;

	struct leg *reofferer = find_reofferer(call, request->via_branch);

	if (reofferer)
		return drop_offer(&draft, reofferer, err);
	if (!mark_deleted(call, request))
		return error_set(err, -CALL_NO_SUCH_LEG, "the call has no party with these tags");

	reconnect(call);
	if (call_has_party(call))
		return draft_commit(&draft, err);
	/* It keeps its parties and ports while it lingers, as the delete may have been one
	 * branch's. */
	return draft_end_call(
		&draft, request->has_delay ? request->delay : calls_options(calls)->delete_delay,
		err);
}
