/* SPDX-License-Identifier: BSD-2-Clause */
/* Reading one flow's row, and changing it for signalling's sake. */
#pragma once

#include "table/table.h"

enum exchange {
	/* The terms change for another reason: an offer, a block, a repeated answer, a restart. */
	EXCHANGE_NONE,
	/* An offer was answered. The table sees for itself whether the address changed. */
	EXCHANGE_ANSWERED,
	/* Another party now has this flow, in a fork: the last one's latch goes, and is barred. */
	EXCHANGE_NEW_PARTY,
	/* A controller drops the latch. No source is barred, and the next allowed one latches. */
	EXCHANGE_RELATCH,
};

/* All of a row that signalling decides. */
struct row_settings {
	enum flow_kind kind;
	__u16 flags; /* enum flow_flags, but for FLOW_CAPTURED */
	enum reason mute;
	__u8 tos;
	flow_id peer;
	flow_id rtcp_peer;
	struct flow_party party;
	/* party.allow_count of these, and the rest 0. A pair has only one list at a time. */
	struct allowed allowed;
	__u8 prefixes[MAX_FLOW_NETWORKS];
	__u32 max_kbps; /* if FLOW_POLICED, like `bucket` */
	flow_id bucket;
	const __u32 *clocks; /* FLOW_CLOCKS of them */
	__u16 srtcp_trailer; /* how far from a packet's end its SRTCP index lies; 0 if not keyed */
};

/*
 * Installs the settings at one stroke, and applies the rules for moving a latch. Once it returns,
 * XDP gives no more packets to a former peer.
 */
void row_apply(struct table *table, flow_id id, const struct row_settings *settings,
	       enum exchange exchange);

void row_set_srtp(struct table *table, flow_id id, struct srtp_numbers numbers);

/* Ends the latch without barring its source, as when a TCP connection closes. */
void row_unlatch(struct table *table, flow_id id);

/* Asks the table's listener for the flow's hop again. */
void row_reroute(struct table *table, flow_id id);

void row_capture(struct table *table, flow_id id, bool on);
bool row_is_captured(const struct table *table, flow_id id);

struct flow_view row_view(const struct table *table, flow_id id);

/* These two are as in a view, but cheaper. They also hold for a pair that is only reserved. */
struct endpoint row_local(const struct table *table, flow_id id);
unsigned int row_address(const struct table *table, flow_id id);

/* A request finds its rows out of the cache. This lets the misses overlap. */
void row_prefetch(const struct table *table, flow_id id);

/* Returns when the party was last heard, or 0. */
__u64 row_heard(const struct table *table, flow_id id);

/* Returns the clock rate, in Hz, of a payload type that holds telephone events. */
__u32 row_event_rate(const struct table *table, flow_id id, __u8 payload_type);

struct flow_progress row_progress(const struct table *table, flow_id id);

/* Returns the EVENT_LATCH that tells of this latch. */
struct flow_event row_latch_event(flow_id id, const struct latch *latch);
