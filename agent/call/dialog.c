/* SPDX-License-Identifier: BSD-2-Clause */
/* Finds the two parties that an offer or answer is between, however a proxy has named them. */
#include "base/cleanup.h"
#include "base/ip.h"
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

static bool has_branch(const struct leg *leg, struct span branch)
{
	return branch.length && span_is(branch, leg->branch);
}

static int family_of(const struct description *description)
{
	for (size_t i = 0; i < description->count; i++) {
		if (!description->streams[i].omitted && !description->streams[i].declined)
			return description->streams[i].family;
	}
	return 0;
}

/* Of the legs across from `known`, the one that a party with a new tag most likely came by. */
static int likeliest_leg(const struct call *call, int known, const struct media_request *request)
{
	bool ipv6 = family_of(request->description) == AF_INET6;
	int best = party_peer(call, &call->parties[known])->leg;
	int best_score = 0;

	for (int i = 0; i < call->party_count; i++) {
		const struct party *party = &call->parties[i];
		const struct leg *leg = &call->legs[party->leg];

		if (party->peer != known)
			continue;
		if (has_branch(leg, request->via_branch))
			return party->leg;

		int score = 8 * span_is(request->from_interface, leg->interface) +
			    4 * (leg->ipv6 == ipv6) + 2 * !party->tag[0] +
			    (call->parties[known].peer == i && party->agreed);

		if (!party->deleted && score >= best_score) {
			best = party->leg;
			best_score = score;
		}
	}
	return best;
}

/* Has this offer been made before, or at least one that could share its ports? */
static bool leg_suits(const struct leg *leg, const struct media_request *request)
{
	return (!request->via_branch.length || has_branch(leg, request->via_branch)) &&
	       (!request->to_interface.length || span_is(request->to_interface, leg->interface)) &&
	       (!request->family || leg->ipv6 == (request->family == AF_INET6));
}

/* The receiver of an offer that has no to-tag. */
static int find_branch(struct call *call, int offerer, const struct media_request *request)
{
	const struct party *party = &call->parties[offerer];
	int leg = party_peer(call, party)->leg;

	if (party->peer != offerer && (!party->caller || leg_suits(&call->legs[leg], request)))
		return join_leg(call, leg, SPAN(""), offerer);

	for (int i = call->party_count - 1; i >= 0; i--) {
		party = &call->parties[i];
		if (i != offerer && party->peer == offerer &&
		    leg_suits(&call->legs[party->leg], request))
			return join_leg(call, party->leg, SPAN(""), offerer);
	}

	/* The interfaces need only be named in the first offer. */
	struct span interface = request->to_interface;

	if (!interface.length && call->parties[offerer].peer != offerer)
		interface = span_of(call->legs[leg].interface);
	return add_party_on_new_leg(call, SPAN(""), request->via_branch, interface, offerer);
}

/* An ended call is tried again, by a serial fork or with credentials: its old branches are over. */
static void start_over(struct call *call)
{
	for (size_t i = 0; i < call->party_count; i++) {
		call->parties[i].deleted = true;
		call->parties[i].final = false;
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
	int from = index_of(call, request->from_tag);
	int to = index_of(call, request->to_tag);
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
		to = add_party_on_new_leg(call, request->to_tag, request->via_branch,
					  request->to_interface, from);
	} else if (from == NONE) {
		from = join_leg(call, likeliest_leg(call, to, request), request->from_tag, to);
	} else if (!request->to_tag.length) {
		to = find_branch(call, from, request);
	} else if (to == NONE) {
		to = join_leg(call, likeliest_leg(call, from, request), request->to_tag, from);
	} else if (call->parties[from].agreed && call->parties[to].agreed) {
		call->parties[from].final = call->parties[to].final = true;
	}

	int rc = fill(call, from, to, dialog, err);

	if (rc)
		return rc;
	if (dialog->offerer->peer == from || party_peer(call, dialog->offerer)->deleted)
		dialog->offerer->peer = to;
	if (party_peer(call, dialog->answerer)->deleted)
		dialog->answerer->peer = from;
	return 0;
}

static bool is_written_by(const struct description *description, const struct party *party)
{
	for (size_t i = 0; party && i < description->count; i++) {
		const struct stream_description *said = &description->streams[i];
		const struct stream *stream = media_stream(party->agreed, i);

		if (stream && !said->omitted && endpoint_is_set(&said->rtp))
			return endpoint_equal(&said->rtp, &stream->rtp);
	}
	return false;
}

/* Does the from-tag name the answerer? To say so wrongly would cross the parties' addresses. */
static bool tags_are_swapped(const struct description *description, const struct party *from,
			     const struct party *to)
{
	if (!to || !party_media(to))
		return false;
	if (!from)
		return true;
	return !from->offered && !is_written_by(description, to) &&
	       (to->offered || is_written_by(description, from));
}

/* Has a known party been offered the call anew, as another branch? It then begins afresh there. */
static bool has_moved(const struct call *call, const struct party *party, int leg,
		      struct span branch)
{
	if (find_unnamed(call, leg) == NONE)
		return false;
	if (party->deleted)
		return party_peer(call, party)->offered;
	return leg != party->leg && has_branch(&call->legs[leg], branch);
}

int dialog_for_answer(struct call *call, const struct media_request *request, struct dialog *dialog,
		      struct error *err)
{
	struct party *offerer = call_find_party(call, request->from_tag);
	struct party *answerer = call_find_party(call, request->to_tag);
	struct span tag = request->to_tag;

	if (tags_are_swapped(request->description, offerer, answerer)) {
		struct party *named_first = offerer;

		offerer = answerer;
		answerer = named_first;
		tag = request->from_tag;
	}
	if (!offerer || offerer->deleted || !party_media(offerer))
		return error_set(err, -ESRCH, "no party with this from-tag has made an offer");

	int from = (int)(offerer - call->parties);
	int leg = likeliest_leg(call, from, request);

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
