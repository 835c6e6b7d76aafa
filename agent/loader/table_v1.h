/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Version 1 of the pinned table, as release 0.1.0 left it. It had a row for every port of every
 * address: number (address * port_count + port - port_min). These structs never change.
 */
#pragma once

#include "flow_table.h"

#define V1_ADDRESSES   32
#define V1_BLOCK_FLOWS 64

struct v1_shape {
	__u32 version;
	__u32 block_size;
	__u32 port_min;
	__u32 port_count;
	__u32 address_count;
	struct ip addresses[V1_ADDRESSES];
};

/* Version 2 kept these three parts, and gave uses to padding that version 1 left 0. */
struct v1_state {
	struct flow_head head;
	struct flow_party party;
	struct relatch relatch;
};

enum v1_meter_flags {
	V1_HAS_CURRENT = 1 << 0,
	V1_HAS_PREVIOUS = 1 << 1,
	V1_HAS_RTCP = 1 << 2,
	V1_FOREIGN_CURRENT = 1 << 5,
	V1_FOREIGN_PREVIOUS = 1 << 6,
};

struct v1_hot {
	__u8 shortcut[40];
	__u32 low_packets; /* the low halves of `fast`, and more recent */
	__u32 low_bytes;
	__u64 heard;
	struct rtp_source current;
	struct rtp_source previous;
	__s32 lost;
	__u32 reordered;
	__u32 jitter;
	__u8 sample[10];
	__u8 samples;
	__u8 flags; /* enum v1_meter_flags */
	struct tally fast;
	__u32 clock;
	__u32 rtcp_ssrc;
	__u32 srtcp_next;
	__u16 srtcp_trailer;
	__u16 unfinished;
};

struct v1_guard {
	__be32 addresses[3];
	__u32 not_allowed; /* in place of that entry of `drops` */
	struct refusal refusal;
	struct budget refusal_events;
};

struct v1_cold {
	struct v1_state state;
	struct tally socket;
	__u32 clocks[14];
	struct budget rtcp_copies;
	struct tally withheld;
	__u32 drops[32];
	struct v1_state spare;
};

struct v1_block {
	struct v1_hot hot[2][V1_BLOCK_FLOWS / 2];
	struct v1_guard guard[V1_BLOCK_FLOWS];
	struct v1_cold cold[V1_BLOCK_FLOWS];
};

/* Converts a row, which its program may still be using. Its peers keep their old numbers. */
void v1_read_row(const struct v1_block *blocks, flow_id id, struct flow *row);
