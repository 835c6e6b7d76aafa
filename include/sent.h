/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Counting what is sent to a party.
 *
 * To count each packet in its peer's row too would cost it a second cache miss. But nearly every
 * packet leaves by the rule's peer, as long as it came, so the tallies of the flow that took it
 * already say what was sent. The flow owes that much to its peer, and the agent adds the debt in
 * when it reads (table/peers.c). Only the other packets are settled one by one.
 *
 * So are all of them while the flow is FLOW_PARTING. Its debt then stands still, and the agent can
 * pay it to the old peer exactly.
 */
#pragma once

#include "flow_sync.h"
#include "packet.h"

SHARED void tally_add_shared(struct tally *tally, __u64 packets, __u64 bytes)
{
	__sync_fetch_and_add(&tally->packets, packets);
	__sync_fetch_and_add(&tally->bytes, bytes);
}

/* `by` is the flow that the packet leaves by, and `length` is what SRTP has made of its own. */
SHARED bool is_owed_to_peer(const struct flow_rule *rule, const struct packet *packet, flow_id by,
			    __u32 length)
{
	return by == rule->peer && length == packet->length && !(rule->flags & FLOW_PARTING);
}

/* This comes before the packet is added to the tally of its path. */
SHARED void sent_settle(const struct flow *flow, const struct packet *packet, const struct flow *by,
			__u32 length)
{
	tally_add_shared(&flow_warm(flow)->settled, 1, packet->length);
	tally_add_shared(&flow_warm(by)->sent, 1, length);
	fence();
}
