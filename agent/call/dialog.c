/* SPDX-License-Identifier: BSD-2-Clause */
/* Finds the two parties that an offer or answer is between, however a proxy has named them. */
#include "base/cleanup.h"
#include "call/internal.h"

#define NONE (-1)

static int index_of(const struct call *call, struct span tag)
{
	const struct party *party = call_find_party(call, tag);

	return party ? (int)(party - call->parties) : NONE;
}

/* Like the others that add to a draft, it returns an index or a negative errno. */
static int add_party(struct call *call, struct span tag, int leg, int peer)
{
	if (call->party_count == MAX_PARTIES)
		return -E2BIG;

	struct party *parties =
		reallocarray(call->parties, call->party_count + 1, sizeof(*parties));

	if (!parties)
		return -ENOMEM;
	call->parties = parties;

	int index = call->party_count++;

	parties[index] = (struct party){
		.leg = leg,
		.peer = peer == NONE ? index : peer,
		.caller = peer == NONE || !parties[peer].caller,
	};
	if (string_set(&parties[index].tag, tag) || string_set(&parties[index].label, SPAN("")))
		return -ENOMEM;
	return index;
}

static int add_party_on_new_leg(struct call *call, struct span tag, struct span branch,
				struct span interface, int peer)
{
	struct leg *legs = reallocarray(call->legs, call->leg_count + 1, sizeof(*legs));

	if (!legs)
		return -ENOMEM;
	call->legs = legs;

	int index = call->leg_count++;

	legs[index] = (struct leg){ .party = call->party_count };
	if (string_set(&legs[index].branch, branch) ||
	    string_set(&legs[index].interface, interface))
		return -ENOMEM;
	return add_party(call, tag, index, peer);
}

/* The party that stands for whoever may yet answer on this leg. */
static int find_unnamed(const struct call *call, int leg)
{
	for (int i = call->party_count - 1; i >= 0; i--) {
		const struct party *party = &call->parties[i];

		if (party->leg == leg && !party->tag[0] && !party->deleted)
			return i;
	}
	return NONE;
}

/* A tag that is new on a leg names the party that was awaited there, or else is one more fork. */
static int join_leg(struct call *call, int leg, struct span tag, int peer)
{
	int index = find_unnamed(call, leg);
	int holder = call->legs[leg].party;

	if (index != NONE)
		return string_set(&call->parties[index].tag, tag) ?: index;
	if (!tag.length && !call->parties[holder].deleted)
		return holder;
	return add_party(call, tag, leg, peer);
}

/* Could a branch of which this is known share the leg's ports? */
static bool leg_suits(const struct call *call, int index, const struct branch_clues *clues)
{
	const struct leg *leg = &call->legs[index];

	return (!clues->via_branch.length || leg_has_branch(leg, clues->via_branch)) &&
	       (!clues->interface.length || leg_is_on(call, leg, clues->interface)) &&
	       (!clues->family || leg->ipv6 == (clues->family == AF_INET6));
}

/* The interfaces need only be named in the first offer. */
static int add_branch(struct call *call, struct span tag, int known,
		      const struct branch_clues *clues)
{
	const struct party *peer = party_peer(call, &call->parties[known]);
	struct span interface = clues->interface;

	if (!interface.length && peer != &call->parties[known])
		interface = span_of(call->legs[peer->leg].interface);
	return add_party_on_new_leg(call, tag, clues->via_branch, interface, known);
}

/* The receiver of an offer that has no to-tag. */
static int find_branch(struct call *call, int offerer, const struct branch_clues *clues)
{
	const struct party *party = &call->parties[offerer];
	int leg = party_peer(call, party)->leg;

	if (party->peer != offerer && (!party->caller || leg_suits(call, leg, clues)))
		return join_leg(call, leg, SPAN(""), offerer);

	for (int i = call->party_count - 1; i >= 0; i--) {
		party = &call->parties[i];
		if (i != offerer && party->peer == offerer && leg_suits(call, party->leg, clues))
			return join_leg(call, party->leg, SPAN(""), offerer);
	}
	return add_branch(call, SPAN(""), offerer, clues);
}

/* A party of an offer, whose tag is new. It may have been awaited, or be a fork of its own. */
static int find_newcomer(struct call *call, struct span tag, int known,
			 const struct branch_clues *clues)
{
	int leg = guess_leg(call, known, clues);

	if (find_unnamed(call, leg) != NONE || call->parties[known].final ||
	    leg_suits(call, leg, clues))
		return join_leg(call, leg, tag, known);
	return add_branch(call, tag, known, clues);
}

/* Only a second offer shows that offers come in replies, so that a via-branch is the sender's. */
static void return_via_branch(struct call *call, const struct party *receiver)
{
	struct leg *own = &call->legs[receiver->leg];
	struct leg *senders = &call->legs[party_peer(call, receiver)->leg];
	char *none = senders->branch;

	if (none[0] || receiver->final)
		return;
	senders->branch = own->branch;
	own->branch = none;
}

/* Some devices answer with the caller's own tag. The callee then stays unnamed. */
static struct span to_tag_of(const struct media_request *request)
{
	return span_equal(request->from_tag, request->to_tag) ? SPAN("") : request->to_tag;
}

/* An ended call is tried again, by a serial fork or with credentials: its old branches are over. */
static void start_over(struct call *call)
{
	for (size_t i = 0; i < call->party_count; i++) {
		call->parties[i].deleted = true;
		call->parties[i].final = call->parties[i].accepted = false;
	}
	call->created = (__s64)clock_coarse();
	call->answered = 0;
	call->gate_open = false;
}

static int fill(struct call *call, int offerer, int answerer, struct dialog *dialog,
		struct error *err)
{
	int rc = offerer < 0 ? offerer : answerer;

	if (rc == -E2BIG)
		return error_set(err, rc, "the call already has %d parties, which is the limit",
				 MAX_PARTIES);
	if (rc < 0)
		return error_no_memory(err);

	dialog->offerer = &call->parties[offerer];
	dialog->answerer = &call->parties[answerer];
	dialog->offerer_leg = &call->legs[dialog->offerer->leg];
	dialog->answerer_leg = &call->legs[dialog->answerer->leg];
	if (dialog->offerer_leg == dialog->answerer_leg)
		return error_set(err, -EINVAL, "the from-tag and the to-tag name the same side");
	dialog->offerer->deleted = dialog->answerer->deleted = false;
	return 0;
}

int dialog_for_offer(struct call *call, const struct media_request *request, struct dialog *dialog,
		     struct error *err)
{
	struct branch_clues sender = guess_sender(request), receiver = guess_receiver(request);
	struct span to_tag = to_tag_of(request);
	int from = index_of(call, request->from_tag);
	int to = index_of(call, to_tag);
	bool unknown = from == NONE && to == NONE;

	if (call->end && (unknown || !request->to_tag.length))
		start_over(call);

	if (unknown) {
		from = add_party_on_new_leg(call, request->from_tag, SPAN(""),
					    request->from_interface, NONE);
		if (from < 0)
			return fill(call, from, from, dialog, err);
		/* An offer in a reply is the callee's. */
		call->parties[from].caller = !(request->sip_code && request->to_tag.length);
		to = add_party_on_new_leg(call, to_tag, request->via_branch, request->to_interface,
					  from);
	} else if (from == NONE) {
		return_via_branch(call, &call->parties[to]);
		from = find_newcomer(call, request->from_tag, to, &sender);
	} else if (!request->to_tag.length) {
		to = find_branch(call, from, &receiver);
	} else if (!to_tag.length) {
		to = call->parties[from].peer;
		if (guess_is_rather_by(request, &call->parties[to], &call->parties[from])) {
			to = from;
			from = call->parties[to].peer;
		}
	} else if (to == NONE) {
		to = find_newcomer(call, to_tag, from, &receiver);
	}

	int rc = fill(call, from, to, dialog, err);

	if (rc)
		return rc;
	if (request->to_tag.length && dialog->offerer->agreed && dialog->answerer->agreed)
		dialog->offerer->final = dialog->answerer->final = true;
	if (dialog->offerer->peer == from || party_peer(call, dialog->offerer)->deleted)
		dialog->offerer->peer = to;
	if (party_peer(call, dialog->answerer)->deleted)
		dialog->answerer->peer = from;
	return 0;
}

/* Has a known party been offered the call anew, as another branch? It then begins afresh there. */
static bool has_moved(const struct call *call, const struct party *party, int leg,
		      struct span branch)
{
	if (find_unnamed(call, leg) == NONE)
		return false;
	if (party->deleted)
		return party_peer(call, party)->offered;
	return leg != party->leg && leg_has_branch(&call->legs[leg], branch);
}

int dialog_for_answer(struct call *call, const struct media_request *request, struct dialog *dialog,
		      struct error *err)
{
	struct party *offerer = call_find_party(call, request->from_tag);
	struct span tag = to_tag_of(request);
	struct party *answerer = call_find_party(call, tag);
	struct branch_clues sender = guess_sender(request);

	if (offerer && request->to_tag.length && !tag.length && !party_peer(call, offerer)->tag[0])
		answerer = party_peer(call, offerer);
	if (guess_tags_are_swapped(request, offerer, answerer)) {
		struct party *named_first = offerer;

		offerer = answerer;
		answerer = named_first;
		tag = request->from_tag;
	}
	if (!offerer || offerer->deleted || !party_media(offerer))
		return error_set(err, -ESRCH, "no party with this from-tag has made an offer");

	int from = (int)(offerer - call->parties);
	int leg = guess_leg(call, from, &sender);

	if (answerer && has_moved(call, answerer, leg, request->via_branch)) {
		answerer->tag[0] = '\0';
		answerer->deleted = true;
		answerer = NULL;
	}
	if (answerer ? answerer->deleted : !leg_is_alive(call, leg))
		return error_set(err, -ESRCH, "the branch that answers has been deleted");
	return fill(call, from,
		    answerer ? (int)(answerer - call->parties) : join_leg(call, leg, tag, from),
		    dialog, err);
}
