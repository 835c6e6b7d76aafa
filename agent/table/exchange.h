/* SPDX-License-Identifier: BSD-2-Clause */
/* The half of the latching rules that signalling sets off. It edits only snapshots. */
#pragma once

#include "sweep.h"
#include "table/row.h"

struct exchange_context {
	const struct flow *row; /* for when the party, and whom else, the flow last heard */
	const struct allowed *allowed;
	const struct flow_state *before;
	const struct latch_networks *networks;
	__u64 now;
	bool new_allow_list;
};

/* `state` has the new rule and party, and still the old latch. */
void exchange_apply(const struct exchange_context *context, struct flow_state *state,
		    enum exchange exchange);

/* Ends the latch, if there is one. Its source stays readable, for the event. */
void exchange_drop_latch(struct flow_state *state);

/* Gives an answered flow that has no latch a soft one, if an allowed source has just been refused.
 */
void exchange_take_primer(const struct exchange_context *context, struct sweeps *sweeps, __u32 salt,
			  struct flow_state *state);
