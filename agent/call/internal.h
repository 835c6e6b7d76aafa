/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of call/ share. */
#pragma once

#include "call/draft.h"
#include "call/keeper.h"

struct calls {
	struct datapath *datapath;
	struct call_options options;
	struct call *table;
	struct call *lingering; /* in the order of their ending */
	struct turns turns;
	struct call_listener *listeners;
	struct call_keeper keeper;
	struct call_counters counters;
	__s64 opened;
	bool draining;
	bool restoring; /* a record is being made into a call */
};

#define CALL_STORED_SIZE offsetof(struct call, foreign)

/* Turns an error of ports.h into one of error.h. */
static inline int call_error_of_ports(int rc)
{
	if (rc == -EADDRNOTAVAIL)
		return -CALL_ADDRESS_AWAY;
	return rc && rc != -ENOMEM ? -CALL_NO_PORTS : rc;
}

/* calls.c */

/* Adds an empty call, which is in the table but not counted until its first draft is committed. */
int calls_add(struct calls *calls, struct span id, struct call **call, struct error *err);
/* May there be one more call? */
int calls_admit(const struct calls *calls, struct error *err);
/* A call is taken out of the counts before its state changes, and put back in afterwards. */
void call_count_out(struct call *call);
void call_count_in(struct call *call);
void call_tell(struct call *call, enum call_event event);
void call_tell_ended(struct call *call);
/* Ends the call, unless it has ended, and frees it. */
void call_finish(struct call *call, enum call_end end);
/*
 * Frees the call that has lingered longest, of those with ports that would do for `wanted`, or with
 * any if that is NULL. Returns false if there is none but `spared`.
 */
bool calls_free_lingering(struct calls *calls, const struct call *spared,
			  const struct port_request *wanted);

/* call.c */

bool side_flow(const struct call *call, const struct side *side, size_t index,
	       enum component component, struct call_flow *flow);
/* Even if this fails, the copy is to be given to call_free_parts(). */
int call_copy(struct call *copy, const struct call *call);
/* Frees all that the stored part points to but the id, which a draft shares with its call. */
void call_free_parts(struct call *call);

/* side.c */

/* Does the call have these very ports, on the side and for the stream that `pair` is at? */
bool call_has_pair(const struct call *call, const struct pair_cursor *pair);

/* join.c */

/* Leaves the leg and its partner each alone. */
void leg_part(struct call *draft, struct leg *leg);
/* Joins two legs as a controller has asked, in one draft or in two. Earlier partners are parted. */
int legs_place(struct call *draft, struct leg *one, struct call *others, struct leg *other,
	       struct error *err);

/* leg_media.c */

struct leg_request;
int leg_change_media(struct draft *draft, struct leg *leg, const struct leg_request *request,
		     struct error *err);

/* totals.c */

/*
 * Credits each leg with the flows that it held `before` and holds no more. It may be repeated, and
 * then cannot fail.
 */
int call_close_totals(struct call *call, const struct call *before);

/* protect.c */

/* Gives a draft the certificate that the relay promises to parties. */
int call_take_certificate(struct call *draft, struct error *err);
/* Can media pass between two flows? It cannot if only one party has the relay for its keys. */
bool protections_fit(const struct call_flow *one, const struct call_flow *other);
/* If the flow's keys pass end to end, have they come through this call, perhaps from a B2BUA? */
bool protection_is_known_to(const struct call *call, const struct call_flow *flow);
/* `keys` is room for those that `terms` will point to. */
void protection_derive(const struct call *call, const struct call_flow *flow,
		       struct flow_terms *terms, struct sdes_key keys[SDES_MAX_KEYS]);

/* apply.c */

void call_apply(struct call *call);
/*
 * Rewrites the flows of each leg in another call that a leg of this one names as its partner, and
 * starts that call's timeout anew.
 */
void call_apply_far(struct calls *calls, const struct call *call);

/* timeout.c */

/* Returns why the call is over if it is, having heard what waits at its ports; or END_NONE. */
enum call_end call_check_deadline(struct call *call);
void call_set_timer(struct call *call);
