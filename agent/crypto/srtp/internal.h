/* SPDX-License-Identifier: BSD-2-Clause */
/* What keys.c and packets.c share: a flow's keys, and the contexts that they have been used in. */
#pragma once

#include "crypto/srtp/srtp.h"

struct flow_key {
	struct transform transform;
	__u8 fingerprint[SRTP_FINGERPRINT_BYTES];
	__u64 expires; /* by clock_coarse(), once signalling has withdrawn it; else 0 */
};

#define RECENT_CONTEXTS (SAVED_CONTEXTS / 2)

struct direction {
	struct flow_key *keys; /* the one in use comes first */
	size_t key_count;
	struct context *recent[RECENT_CONTEXTS]; /* held; the latest comes first */
	struct context *published;		 /* held too, and XDP has its keys */
	flow_id owner;
};

struct srtp_flow {
	struct contexts *contexts;
	struct direction in;
	struct direction out;
	bool fast;
	__u8 diverted[PAYLOAD_TYPES / 8];
	/* The flow was restored with no key to send with, so the first that comes has a past. */
	bool resumes_next_key;
	__s64 recorded_at;
};

/* Returns the key's context, which the flow now holds; or NULL, as contexts_hold() does. */
struct context *srtp_flow_context(struct srtp_flow *flow, struct direction *direction,
				  const __u8 fingerprint[SRTP_FINGERPRINT_BYTES], bool make);

/* Notes that a good packet has come under in.keys[which]. The keys may change their order. */
void srtp_flow_note_key(struct srtp_flow *flow, size_t which, __u64 now);
