/* SPDX-License-Identifier: BSD-2-Clause */
/* The socket path's stages, the same as XDP's: decide, find the way, and count. No I/O of media. */
#pragma once

#include "budget.h"
#include "flow_sync.h"
#include "forward/internal.h"

/* A datagram in the agent's hands. */
struct passage {
	flow_id flow; /* that it came to */
	struct packet packet;
	const __u8 *payload;
	__u64 stamped; /* by the kernel as it arrived, in nanoseconds since 1970 */

	flow_id out; /* that it is to leave by, and how */
	struct way way;
};

/*
 * Takes a datagram whose `flow`, `payload`, `stamped`, and packet's source, length, TTL and time
 * are set. True if it is to be sent, after which forward_count() is due. Otherwise it has been
 * dealt with.
 */
bool forward_prepare(struct datapath *datapath, struct key_budgets *budgets,
		     struct passage *passage);

/* `reason` is REASON_NONE if it was sent. */
void forward_count(struct datapath *datapath, const struct passage *passage, enum reason reason);
