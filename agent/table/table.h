/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The flow table as a whole, and the life of its rows. Only this folder touches a row: the other
 * headers here take a flow_id, and hand out plain values.
 *
 * A flow_id says nothing of an address or a port, and differs from one start to the next. It is
 * below table_size(), and a pair's RTCP flow is its RTP flow + 1.
 */
#pragma once

#include "base/error.h"
#include "event.h"
#include "table/options.h"
#include "table/view.h"

struct table;
struct xdp;

/* Both are called in the middle of an edit of the flow, and must not edit one themselves. */
struct table_listener {
	/* Returns the hop for a flow that is about to become `view`. */
	struct hop (*route)(void *context, flow_id id, const struct flow_view *view);
	/* The agent has changed a latch, or refused a packet. XDP tells of its own by its ring. */
	void (*on_event)(void *context, const struct flow_event *event);
	void *context;
};

/* Maps the table, adopting a pinned one. With XDP off, it is plain memory. */
int table_open(const struct datapath_options *options, const struct table_listener *listener,
	       struct table **table, struct error *err);

/* Changes no row, so the fast path can go on. */
void table_close(struct table *table);

/* Returns the program that shares the table, or NULL with XDP off. */
struct xdp *table_xdp(const struct table *table);
struct relay_config *table_config(const struct table *table);

/* Returns the index into relay_config.addresses of one of the options' interfaces. */
unsigned int table_address_of(const struct table *table, const struct interface *interface);

size_t table_size(const struct table *table);

/* Returns zeroed memory for free(), with its pages present: an element for each row, or each two.
 */
void *table_parallel_array(const struct table *table, size_t rows_each, size_t element_size);

/*
 * Finds the rows for an even port of the range and the port after it, and returns the first; or
 * NO_FLOW if the table is full. Rows that an earlier agent left for these ports stay as they are.
 * New ones take no packet yet, since another program may turn out to hold the ports.
 */
flow_id table_reserve_pair(struct table *table, unsigned int address, __u16 port);

size_t table_free_pairs(const struct table *table);

/* Puts a reserved pair to use. A new row begins as FLOW_IDLE, with nothing of its last call. */
void table_use_pair(struct table *table, flow_id id);

/* Frees a pair that is reserved, in use or unclaimed. */
void table_release_pair(struct table *table, flow_id id);

/* Is this the first flow of a pair that an earlier agent left, and this one has not put to use? */
bool table_is_unclaimed_pair(const struct table *table, flow_id id);

/* Has this agent put the flow to use? Any number may be given, NO_FLOW included. */
bool table_is_in_use(const struct table *table, flow_id id);

/* Returns the flow in use on a port of config->addresses[address], or NO_FLOW. */
flow_id table_find(const struct table *table, unsigned int address, __u16 port);

#define table_for_each(table, id)                              \
	for (flow_id id = 0; (id) < table_size(table); (id)++) \
		if (table_is_in_use(table, id))

struct datapath_totals {
	struct tally fast; /* forwarded since the start, by flows alive and ended */
	struct tally socket;
	struct tally tcp; /* reads and bytes spliced */
	__u64 drops[REASON_COUNT];
	__u64 events_lost;
	__u64 copies_lost;
	size_t flows;	  /* that carry media */
	size_t tcp_flows; /* left for the caller, who has the listeners */
};

/* Visits each flow in use. */
void table_totals(const struct table *table, struct datapath_totals *totals);

/* Returns how many events XDP has had no room for. */
__u64 table_events_lost(const struct table *table);
