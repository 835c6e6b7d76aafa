/* SPDX-License-Identifier: BSD-2-Clause */
/* One flow's state and figures as plain values, for those who show or store them. */
#pragma once

#include "table/table.h"

struct flow_report {
	/* These are as in struct flow_view. */
	struct endpoint local;
	enum flow_kind kind;
	__u16 flags;
	enum reason mute;
	__u8 tos;
	flow_id peer, rtcp_peer;
	struct flow_party party;
	struct latch latch;
	bool latched;
	bool follows_latch;
	struct endpoint destination;
	enum hop_state hop_state;
	__u64 heard;

	struct endpoint former; /* the source that last lost the latch, or was barred */
	/* The last allowed source that was refused beside the latch, if it sent no RTP. */
	struct endpoint keeps_alive;

	__u32 max_kbps; /* 0 if the flow is not policed */

	bool had_rtp;  /* the party has sent some, if only before the flow was restored */
	bool has_ssrc; /* `stream` is valid */
	struct rtp_source stream;
	struct payload payload;
	__u8 codec;	   /* as in struct flow_cold */
	bool empty, brief; /* as METER_EMPTY and METER_BRIEF */
	__s64 lost;	   /* duplicates count against it, as in RFC 3550 */
	__u64 reordered;
	bool too_many_ssrcs; /* the meter cannot follow them all, so `lost` may be too low */
	bool has_jitter;
	__u32 jitter; /* nanoseconds */

	struct tally accepted; /* from the party: the next three together */
	struct tally fast;     /* forwarded by XDP */
	struct tally socket;   /* forwarded by the agent */
	struct tally withheld;
	struct tally sent; /* to the party, by either path and from any flow */
	__u64 drops[REASON_COUNT];
	__u64 refused; /* the drops that were refusals */
	__u64 failed;  /* those that were failures */
	struct refusal refusal;
};

void report_read(const struct table *table, flow_id id, struct flow_report *report);

/* Fills only `lost`, the tallies, `drops` and their sums, which takes far fewer cache lines. */
void report_read_counts(const struct table *table, flow_id id, struct flow_report *report);
