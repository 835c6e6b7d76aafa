/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of dialog/ share. Here a party is a leg, seen as one end of a SIP dialog. */
#pragma once

#include "call/draft.h"
#include "dialog/dialog.h"
#include "dialog/party.h"

static inline bool side_has_branch(const struct side *side, struct span via_branch)
{
	return via_branch.length && span_is(via_branch, side->name);
}

/* parties.c finds the two that a request is between, and adds them to the draft if need be. */

struct parties {
	struct leg *offerer;
	struct leg *answerer;
	struct side *offerer_side;
	struct side *answerer_side;
};

int parties_of_offer(struct call *draft, const struct media_request *request,
		     struct parties *parties, struct error *err);
int parties_of_answer(struct call *draft, const struct media_request *request,
		      struct parties *parties, struct error *err);

/* guess.c */

/* What a request shows of a party whose tag is new. Any of it may be empty. */
struct branch_clues {
	struct span via_branch;
	struct span interface;
	struct span far_interface; /* the other one of `direction` */
	int family;
	unsigned int profile; /* that the receiver is to be offered, or that the sender has used */
	struct ip address;
};

struct branch_clues guess_sender(const struct media_request *request);
struct branch_clues guess_receiver(const struct media_request *request);
/* Finds the side, across from the party `known`, that such a branch most likely came by. */
int guess_side(const struct call *call, int known, const struct branch_clues *clues);
/* Is the description more like what `party` has said than what `other` has? */
bool guess_is_rather_by(const struct media_request *request, const struct leg *party,
			const struct leg *other);
/* Does an answer's from-tag name its writer? To say so wrongly crosses the parties' addresses. */
bool guess_tags_are_swapped(const struct media_request *request, const struct leg *from,
			    const struct leg *to);

/* words.c */

/* Copies what the request says. What a hold leaves unsaid is taken from `earlier`, if not NULL. */
struct description *words_heard(const struct media_request *request,
				const struct description *earlier);
/* Begins the relay's words for a stream that it passes on: the same media, on its own ports. */
void words_pass_on(struct stream *local, const struct stream *said, size_t carrier);
/* Has the request render what the party that `side` faces is to be told. */
int words_render(const struct call *draft, struct side *side, const struct media_request *request,
		 struct error *err);

/* convert.c */

bool convert_is_needed(const struct call *call, const struct parties *parties,
		       const struct description *offer);
/* Do an answer's choices ask for SRTP toward the offerer, though the answer itself is plain? */
bool convert_is_asked_late(const struct description *offer, const struct description *answer,
			   const struct side_choices *choices);
/* Can the stream be converted, along with the earlier ones that are `carried`? */
bool convert_can_carry(const struct description *offer, size_t index, const bool *carried,
		       const struct side_choices *choices);
/* Returns the stream on whose ports the offerer is to send this one; -1 if there is none. */
int convert_offerers_carrier(const struct description *offer, size_t index, const bool *carried);
/* Sets the mid that the relay is to write in its offer, if there is to be one. */
void convert_choose_mid(struct description *local, size_t index, const struct description *offer,
			const struct parties *parties);

/* settle.c */

struct settlement {
	struct draft *draft;
	const struct media_request *request;
	struct parties parties;
	struct description
		*offer; /* the streams that this answer is about; the others are omitted */
	struct description *answer;
	struct negotiated with_offerer[MAX_STREAMS];
	struct negotiated with_answerer[MAX_STREAMS];
};

/* Fills in what is negotiated, and has the offerer's side say so. */
int settle_streams(struct settlement *settlement, struct error *err);

/* offer.c and answer.c */

int offer_apply(struct draft *draft, const struct media_request *request, struct error *err);
/* `*stands` is false for an answer that is rendered, but must change nothing. */
int answer_apply(struct draft *draft, const struct media_request *request, bool *stands,
		 struct error *err);
