/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of call/ share. */
#pragma once

#include "base/cleanup.h"
#include "call/keeper.h"
#include "call/request.h"

struct calls {
	struct event_base *loop;
	struct datapath *datapath;
	struct call_options options;
	struct call *table;
	struct call_listener *listeners;
	struct call_keeper keeper;
	struct call_counters counters;
	__s64 opened;
	bool draining;
};

#define CALL_STORED_SIZE offsetof(struct call, foreign)

/* An error of ports.h, as one of request.h. */
static inline int ports_errno(int rc)
{
	if (rc == -EADDRNOTAVAIL)
		return -EBUSY;
	return rc && rc != -ENOMEM ? -ENOSPC : rc;
}

/* calls.c */

/* May there be one more call? */
int calls_admit(const struct calls *calls, struct error *err);
/* An empty call, which is in the table but not counted until its first draft is committed. */
int calls_add(struct calls *calls, struct span id, struct call **call, struct error *err);
/* The call that a request may change. */
int calls_find_own(struct calls *calls, struct span id, struct call **call, struct error *err);
void call_count(const struct call *call, int change);
void call_tell(struct call *call, enum call_event event);
void call_tell_ended(struct call *call);
/* Ends the call, unless it has ended, and frees it. */
void call_finish(struct call *call, enum call_end end);

/* call.c */

bool leg_flow(const struct call *call, const struct leg *leg, size_t index,
	      enum component component, struct call_flow *flow);

/* media.c */

struct media *media_copy(const struct media *media);
/* What the request says, with what a hold leaves unsaid taken from `earlier`, which may be NULL. */
struct media *media_from_request(const struct media_request *request, const struct media *earlier);
/* Replaces `*media` by `update`, keeping its own streams where `update` omits them. */
int media_merge(struct media **media, const struct media *update);

static inline bool stream_needs_relay(const struct stream *stream)
{
	return stream && !stream->declined && stream->transport != TRANSPORT_UNRELAYED;
}

/* draft.c: a request changes a copy of the call, which is then committed whole or dropped. */

struct draft {
	struct call *original;
	struct call call;
};

int draft_begin(struct draft *draft, struct call *call, struct error *err);
/* The same, for the call that calls_find_own() finds, once it has caught up. */
int draft_begin_by_id(struct draft *draft, struct calls *calls, struct span id, struct error *err);
int draft_commit(struct draft *draft, struct error *err);
/* Gives back the ports that it took, and removes a call that was made for it. */
void draft_drop(struct draft *draft);
/* Gives up a pair of the draft: now if the draft took it, or else when it is committed. */
void draft_release(struct draft *draft, struct leg *leg, size_t index, struct port_pair *pair);
int string_set(char **string, struct span text);

/* dialog.c: which parties a request is about. They are added to the draft if need be. */

struct dialog {
	struct party *offerer;
	struct party *answerer;
	struct leg *offerer_leg;
	struct leg *answerer_leg;
};

int dialog_for_offer(struct call *draft, const struct media_request *request, struct dialog *dialog,
		     struct error *err);
int dialog_for_answer(struct call *draft, const struct media_request *request,
		      struct dialog *dialog, struct error *err);

/* guess.c */

/* What a request shows of a party whose tag is new. Any of it may be empty. */
struct branch_clues {
	struct span via_branch;
	struct span interface;
	struct span far_interface; /* the other one of `direction` */
	int family;
	struct ip address;
};

struct branch_clues guess_sender(const struct media_request *request);
struct branch_clues guess_receiver(const struct media_request *request);
/* Of the legs across from the party `known`, the one that such a branch most likely came by. */
int guess_leg(const struct call *call, int known, const struct branch_clues *clues);
/* Is the description more like what `party` has said than what `other` has? */
bool guess_is_rather_by(const struct media_request *request, const struct party *party,
			const struct party *other);
/* Does an answer's from-tag name its writer? To say so wrongly crosses the parties' addresses. */
bool guess_tags_are_swapped(const struct media_request *request, const struct party *from,
			    const struct party *to);

/* leg.c */

const struct interface *leg_interface(const struct datapath *datapath, const struct leg *leg);
/* Both are false for an empty name. */
bool leg_is_on(const struct call *call, const struct leg *leg, struct span interface);
bool leg_has_branch(const struct leg *leg, struct span branch);
int leg_grow(struct leg *leg, size_t count);
/* Sees that the leg has ports for a stream: those it has if they suit, or else its `next`. */
int leg_provide(struct draft *draft, struct leg *leg, size_t index, bool tcp, struct error *err);
void leg_release(struct draft *draft, struct leg *leg, size_t index);
bool leg_is_alive(const struct call *call, size_t leg);
/* Frees the ports of each leg whose parties have all been deleted. */
void legs_prune(struct draft *draft);
/* Gives a party the flows of its leg, which another branch may have had. */
void leg_hand_to(struct call *call, const struct party *party);
void ice_credentials_make(struct ice_credentials *ice);
/* Has the request render what the side that `leg` faces is to be told. */
int leg_render(const struct call *draft, struct leg *leg, const struct media_request *request,
	       struct error *err);

/* offer.c, answer.c */

int offer_apply(struct draft *draft, const struct media_request *request, struct error *err);
/* `*stands` is false for an answer that is rendered, but must change nothing. */
int answer_apply(struct draft *draft, const struct media_request *request, bool *stands,
		 struct error *err);

/* terms.c: derives each flow's terms from the call, and installs them. */

void call_apply(struct call *call);

/* timeout.c */

int call_make_timer(struct call *call);
void call_set_timer(struct call *call);
