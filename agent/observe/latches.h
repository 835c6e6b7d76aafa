/* SPDX-License-Identifier: BSD-2-Clause */
/* How a call's latches came to be where they are, since this agent started. */
#pragma once

#include "observe/observe.h"

struct call;

/* Past this, the first few changes stay, and the oldest of the others make room. */
#define LATCH_CHANGES_MAX 32

struct latch_change {
	__u64 time;		/* CLOCK_MONOTONIC */
	struct endpoint source; /* the new latch; with CAUSE_DROPPED, the one that went, if known */
	flow_id flow;		/* may have been freed or reused since */
	__u16 port;		/* the relay's */
	__u8 cause;		/* enum latch_cause */
	__u8 rank;		/* enum rank */
};

struct latch_history {
	const struct latch_change *changes; /* oldest first; good until the event loop runs again */
	size_t count;
	size_t omitted;
};

struct latch_history latches_read(const struct call *call);
