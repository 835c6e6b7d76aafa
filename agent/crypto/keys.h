/* SPDX-License-Identifier: BSD-2-Clause */
/* The checks that need a key, which XDP leaves to the agent: ICE and SRTP. */
#pragma once

#include "forward/internal.h"
#include "table/memory.h"

/*
 * Takes the flow's keys from `terms`, before its rule is written. Returns the flag that they call
 * for: FLOW_ICE, FLOW_KEYED or 0.
 */
__u16 keys_set(struct datapath *datapath, flow_id id, const struct flow_terms *terms);

/* Called once the rule is written, to latch on a check that came before the answer did. */
void keys_applied(struct datapath *datapath, flow_id id);

void keys_clear(struct datapath *datapath, flow_id id);

/* Their part of flow_remember() and flow_restore(). */
void keys_remember(const struct datapath *datapath, flow_id id, struct flow_memory *memory);
void keys_restore(struct datapath *datapath, flow_id id, const struct flow_memory *memory);

/*
 * For a packet whose verdict was VERDICT_CHECK_KEY, and which was within its budget. Returns 0 and
 * sets `packet->proven` for SRTP that is valid and no replay; the socket path then puts it to
 * flow_admit() again. Returns -EALREADY for STUN that is in order, and so is no drop: it has had
 * whatever latch and answer it is due. Leaves `payload` as it is.
 */
int keys_check(struct datapath *datapath, flow_id id, struct packet *packet, const __u8 *payload);
