/* SPDX-License-Identifier: BSD-2-Clause */
/* What a controller may set on a leg. It is plain data, the same for each of the leg's flows. */
#pragma once

#include "flow_table.h"

/* Which way media passes, as the relay sees it. Latching and RTCP go on in every mode. */
enum flow_mode {
	MODE_SENDRECV,
	MODE_RECVONLY, /* takes the party's media, and sends it none */
	MODE_SENDONLY,
	MODE_INACTIVE,
	MODE_LOOPBACK, /* sends the party its own media, and nobody else's */
	MODE_COUNT,
};

#define MAX_KBPS 10000000

/* All zeroes is a leg with no controls. */
struct flow_controls {
	enum flow_mode mode;
	bool latch_off; /* only the address and port of the description may send */
	__u32 max_kbps; /* of what is taken from the party, counted from the IP header; 0 if none */
	__u32 allow_count;
	struct network allow[MAX_FLOW_NETWORKS]; /* who may latch, beside the signalling address */
};

static inline const char *flow_mode_name(enum flow_mode mode)
{
	static const char *const names[MODE_COUNT] = { "sendrecv", "recvonly", "sendonly",
						       "inactive", "loopback" };

	return names[mode];
}

static inline bool flow_mode_receives(enum flow_mode mode)
{
	return mode != MODE_SENDONLY && mode != MODE_INACTIVE;
}

static inline bool flow_mode_sends(enum flow_mode mode)
{
	return mode == MODE_SENDRECV || mode == MODE_SENDONLY;
}
