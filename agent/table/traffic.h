/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What a packet in the agent's hands does to its flow's row. These are the stages that XDP has, by
 * the same rules from include/: admit the packet, find its egress, and count it.
 */
#pragma once

#include "table/table.h"

/*
 * These start to fetch what a packet will need of its flow's row, and of the peer's. The second
 * waits for the first, and returns the peer or NO_FLOW.
 */
void traffic_prefetch(const struct table *table, flow_id id);
flow_id traffic_prefetch_peer(const struct table *table, flow_id id);

/*
 * Puts a classified packet, or a TCP connection, to the latching rules, and carries out a change of
 * the latch. It counts nothing. On a flow that carries no RTP, it corrects `packet->kind`.
 */
struct decision traffic_admit(struct table *table, flow_id id, struct packet *packet);

/* Returns the rank that a source has by its address alone. */
enum rank traffic_rank(const struct table *table, flow_id id, const struct flow_party *party,
		       const struct endpoint *source);

/* Tells the meter the true index of an SRTP packet that has passed its key check. */
void traffic_set_index(struct table *table, flow_id id, const struct packet *packet,
		       __u32 rollovers);

/* How an admitted packet leaves the relay. */
struct departure {
	flow_id flow;
	unsigned int address; /* of that flow, like `port` */
	__u16 port;
	__u8 tos;
	struct endpoint to;
	bool no_route;
	bool to_relay; /* `to` is another of our ports */
};

/* Returns the flow that the rule sends such a packet to, or NO_FLOW. */
flow_id traffic_peer(const struct table *table, flow_id id, const struct packet *packet);

/* Fills in `out` and returns REASON_NONE, or returns why the admitted packet goes no further. */
enum reason traffic_depart(struct table *table, flow_id id, flow_id peer,
			   const struct packet *packet, struct departure *out);

/* Takes a packet's price from its leg's bucket, or returns REASON_POLICED. */
enum reason traffic_police(struct table *table, flow_id id, const struct packet *packet);

/* This comes before traffic_count(), for a packet that was sent by flow `by` with that length. */
void traffic_count_departure(struct table *table, flow_id id, const struct packet *packet,
			     flow_id by, size_t length);

/* Returns true for an admitted telephone event of which the listeners are due a copy. */
bool traffic_copies_digit(struct table *table, flow_id id, const struct packet *packet);

/*
 * Counts and meters a datagram that was sent, or that was dropped for `reason`. `arrival` is by
 * clock_precise(). Returns true for RTCP of which the listeners are due a copy.
 */
bool traffic_count(struct table *table, flow_id id, const struct packet *packet,
		   const __u8 *payload, __u64 arrival, enum reason reason);

/* Counts a packet or connection that goes no further, and tells of it if it was refused. */
void traffic_drop(struct table *table, flow_id id, const struct packet *packet, enum reason reason);

/* Counts datagrams that the kernel dropped because the flow's socket was full. */
void traffic_count_overflow(struct table *table, flow_id id, __u32 packets);

/* Says that such drops come before the next packet, so that the gap is not the party's loss. */
void traffic_excuse_gap(struct table *table, flow_id id);

/* Counts one read of a TCP connection. */
void traffic_count_bytes(struct table *table, flow_id id, size_t bytes);

/* Notes a sign that the party was there at that time, other than its media. */
void traffic_hear(struct table *table, flow_id id, __u64 time);

/* Have the flow's last several packets all been left to the agent? */
bool traffic_bypasses_xdp(const struct table *table, flow_id id);

/* Does the flow's rule ask for copies of what it forwards? */
bool traffic_is_copied(const struct table *table, flow_id id);

/* Counts a packet that is sent to the flow's party, and that no other flow took for it. */
void traffic_count_sent(struct table *table, flow_id id, size_t length);
