/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * How a controller changes a call. It edits a draft, which is a copy, and then commits it whole or
 * drops it. So a request that is refused halfway leaves no trace. Errors are those of error.h.
 *
 *	auto_fini(draft_drop) struct draft draft = { 0 };
 *
 *	draft_begin(), leg_add(), side_provide(), leg_describe(), legs_join(), ..., draft_commit()
 */
#pragma once

#include "base/cleanup.h"
#include "call/calls.h"

struct draft {
	struct call *original;
	struct call call;
};

enum draft_options {
	DRAFT_CREATE = 1 << 0, /* make the call if there is none */
	/* Media that waits at an unanswered call is left there, as it would be refused for now. */
	DRAFT_MAY_ANSWER = 1 << 1,
};

/* First deals with the packets that have reached the call, so that no request overtakes media. */
int draft_begin(struct draft *draft, struct calls *calls, struct span id, unsigned int options,
		struct error *err);

/* Stores the draft, puts it in place of the call, and rewrites the call's flows. */
int draft_commit(struct draft *draft, struct error *err);

/* Commits the drafts of two calls that exist, or neither. */
int drafts_commit(struct draft *first, struct draft *second, struct error *err);

/* Gives back the ports that it took, and removes a call that was made for it. */
void draft_drop(struct draft *draft);

/*
 * Drops the draft, and ends the call as it was. For `delay` seconds it lingers: it goes on
 * relaying, and a draft that clears its `end` revives it. With no delay it is freed at once.
 */
int draft_end_call(struct draft *draft, unsigned int delay, struct error *err);

/* Checks a name that a controller was given. `what` is the controller's word for it. */
int name_check(const char *what, struct span name, struct error *err);
int name_set(const char **name, struct span text);

/* These two return the new index, or an error. They move the draft's sides and legs. */
int side_add(struct call *draft, struct span name, struct span interface, struct error *err);
int leg_add(struct call *draft, struct span name, size_t side, struct error *err);

/* Puts the party's words in force, with what was negotiated of each stream that they speak of. */
int leg_describe(struct leg *leg, const struct description *remote,
		 const struct negotiated *negotiated);

int leg_set_mode(struct leg *leg, enum flow_mode mode);

/* Gives the leg the flows of its side, which another leg may have had. */
void leg_take_side(struct call *draft, const struct leg *leg);

/* An earlier partner of either goes on naming it, and so is left aside. */
void legs_join(struct call *draft, struct leg *one, struct leg *other);

int side_set_interface(struct side *side, struct span interface);

/* Gives the side room for so many streams. Those that are added are declined. */
int side_grow(struct side *side, size_t count);

/* Makes these the relay's last words on the side, but for the streams that they omit. */
int side_describe(struct call *draft, struct side *side, const struct description *local,
		  struct error *err);

/* Sees that the side has ports for a stream: its current ones if they suit, or else pending ones.
 */
int side_provide(struct draft *draft, struct side *side, size_t index, bool tcp, struct error *err);

/* The party has agreed to the ports that it was told of, so pending ones become current. */
void side_confirm_ports(struct draft *draft, struct side *side, size_t index);
void side_release(struct draft *draft, struct side *side, size_t index);

/* Makes ICE credentials for the side if it has none. */
int side_use_ice(struct side *side);
/* Makes new ones beside them, or takes those back. */
int side_restart_ice(struct side *side, bool restart);
/* The party has agreed to the new ones, if there are any. */
void side_confirm_ice(struct side *side);

/* Fills in what the side's party is to be told of its first `count` streams. */
void side_plan(const struct call *draft, const struct side *side, size_t count, struct plan *plan);
int side_keep_origin(struct side *side, const struct origin_memory *origin);

/* Is it on the interface of this name? No side is on one whose name is empty. */
bool side_is_on(const struct call *call, const struct side *side, struct span interface);

/* Does a leg that has not ended use it? A commit frees the ports of any other side. */
bool side_is_used(const struct call *call, size_t side);
