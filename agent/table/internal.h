/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of table/ share. Outside this folder, only the tests of the rules include it. */
#pragma once

#include "flow_sync.h"
#include "sweep.h"
#include "table/table.h"

/* After so many packets in a row, the socket path is the flow's path, whatever it ought to be. */
#define LEFT_BY_XDP_OFTEN 8

/* XDP is done with a packet in microseconds, unless a hypervisor has paused its CPU. */
#define XDP_PATIENCE (200 * MILLISECOND)

/* The agent's own part of a row. */
struct row {
	flow_id senders; /* peers.c: the first of the rows that name this one as their peer, or
			    NO_FLOW */
	flow_id next_sender;
	__u16 port; /* of an even row: 0 while the pair is free */
	__u8 address;
	bool in_use;
	bool first_hand;  /* adopted, with packets of its own: it knows better than a saved flow */
	__u8 left_by_xdp; /* packets that the agent has forwarded since XDP last did */
	__u16 fast_seen;  /* the low bits of XDP's count then */
};

struct table {
	struct table_listener listener;
	struct xdp *xdp;
	struct relay_config *config; /* the program's, or `plain_config` */
	struct relay_config plain_config;
	struct sweeps *sweeps; /* the program's, or `plain_sweeps` */
	struct sweeps plain_sweeps;
	const struct datapath_options *options;
	__u8 addresses[MAX_INTERFACES]; /* of each of the options' interfaces */
	struct flow_table shared;	/* with the program, if there is one */
	struct row *rows;
	size_t free_count;   /* of pairs */
	__u64 recent_limits; /* a bit for each of the last rules, set if it had a limit */

	struct relay_counters counters; /* the socket path's */
	struct datapath_totals ended;	/* the tallies of flows that are gone */
};

/* Points to the parts that XDP shares. The pointer lasts to the end of the enclosing block. */
#define row_flow(table, id) (&(struct flow[]){ flow_table_row(&(table)->shared, id) }[0])

/* Only this thread ever changes a rule, so it reads one without a snapshot. */
static inline const struct flow_rule *row_rule(const struct table *table, flow_id id)
{
	return &row_flow(table, id)->cold->state.head.rule;
}

static inline bool row_has_peer(const struct table *table, flow_id id)
{
	return row_rule(table, id)->peer < table->shared.rows;
}

/* Does as row_flow() for the row that the flow's media leaves by, or is NULL. */
#define row_peer(table, id) \
	(row_has_peer(table, id) ? row_flow(table, row_rule(table, id)->peer) : NULL)

void row_snapshot(const struct table *table, flow_id id, struct flow_state *state);

/* Commits an edited snapshot as it is. Returns false if XDP has changed the row since. */
bool row_store(struct table *table, flow_id id, const struct flow_state *state);

/* Does the same with the hop that the edit of `before` calls for, and tells of a new latch. */
bool row_commit(struct table *table, flow_id id, const struct flow_state *before,
		struct flow_state *state);

void row_tell_latch(const struct table *table, flow_id id, const struct latch *latch);

/* Mends a row that the last agent was writing when it died. */
void row_repair(struct table *table, flow_id id);

/* Gives a row a blank rule of that kind, and leaves its counters. */
void row_reset(struct table *table, flow_id id, enum flow_kind kind);

/* These make a row FLOW_IDLE, and keep it as an earlier agent left it. */
void row_open(struct table *table, flow_id id);
void row_adopt(struct table *table, flow_id id);

/* Makes both rows of a pair FLOW_FREE. */
void row_close_pair(struct table *table, flow_id first);

/* peers.c. A row that is not free is listed with its peer. These enclose each change of peer. */
void peers_part(struct table *table, flow_id id);
void peers_join(struct table *table, flow_id id);

/* Makes a pair FLOW_FREE, and takes it from all that name it, so that none sends to its next call.
 */
void peers_free_pair(struct table *table, flow_id first);

/* Waits until XDP has no packet of the flow in hand that it judged by a rule before `stored`. */
void peers_await_xdp(const struct table *table, flow_id id, __u64 stored);

/* Adds what the flow owes to its peer's count (sent.h). Its debt must be standing still. */
void peers_settle(struct table *table, flow_id id);

/* Returns all that has been sent to the flow's party. */
struct tally peers_sent(const struct table *table, flow_id id);

/* Adds what the row has forwarded; or, with a `sign` of -1, takes it away. */
void row_add_totals(const struct table *table, flow_id id, struct datapath_totals *totals,
		    int sign);
