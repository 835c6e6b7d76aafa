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

/* Gives a side the request's `to_interface` and `family`. It loses its ports. */
int parties_move_side(struct draft *draft, struct side *side, const struct media_request *request);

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

/* order.c */

/* Is an offer really the answer to the other party's last words? */
bool order_offer_is_answer(const struct call *call, const struct media_request *request);
/* Notes whose turn it was, before the answer is put in force. */
void order_note_answer(const struct parties *parties, const struct media_request *request);
/* A request that spirals through the proxy comes back describing one of the call's own sides. */
struct side *order_spiral_side(const struct call *call, const struct media_request *request);
/* Is this pass of an offer for a receiver that the side's ports cannot serve? */
bool order_spiral_turns(const struct call *call, const struct side *side,
			const struct media_request *request);

/* onward.c */

/* Returns the hidden streams that cannot be shown again, since the receiver has seen later ones. */
uint64_t onward_stuck_streams(const struct parties *parties);
void onward_choose_layout(const struct parties *parties, const struct description *offer,
			  uint64_t removed, struct error *warning);
enum candidate onward_candidate(enum ice_option option);
/* Sets the `ice` or the `candidate` of the relay's offer. `theirs` may be NULL. */
void onward_choose_ice(struct stream *local, const struct stream *said, enum ice_option option,
		       const struct negotiated *theirs, bool converted, struct error *warning);
enum setup onward_tcp_setup(const struct description *offer, size_t index);
bool stream_has_tls_roles(const struct stream *stream);

/* words.c */

/* Gives the two legs the labels and modes that the request has for them. */
int words_name_legs(const struct media_request *request, struct leg *sender, struct leg *receiver);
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
/* Would the stream share a payload type with an earlier one in the receiver's bundle? */
bool convert_clashes_in_bundle(const struct description *offer, size_t index, const bool *carried,
			       const struct leg *receiver);
/* As convert_can_carry(), for a stream that the answerer has accepted. */
struct settlement;
bool convert_can_answer(const struct settlement *settlement, size_t index, const bool *carried);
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

#define NO_SPIRAL (-1)

/* `spiral` is the index of the side that an earlier pass of the same offer was given. */
int offer_apply(struct draft *draft, const struct media_request *request, int spiral,
		struct error *err);
/*
 * Late offers of several branches go to one side, which has the words of the last. This gives it
 * those of the offer that is being answered.
 */
int offer_recall(struct draft *draft, const struct media_request *answer,
		 const struct parties *parties, struct error *err);
/* `*stands` is false for an answer that is rendered, but must change nothing. */
int answer_apply(struct draft *draft, const struct media_request *request, bool *stands,
		 struct error *err);
