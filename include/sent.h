/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Counting what is sent to a party.
 *
 * To count each packet in its peer's row too would cost it a second cache miss. But nearly every
 * packet leaves by the rule's peer, so the tallies of the flow that took it already say what was
 * sent, but for the bytes that SRTP adds or takes. The flow owes that much to its peer, and the
 * agent adds the debt in when it reads (table/peers.c). Only the other packets are settled one by
 * one.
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

/* `by` is the flow that the packet leaves by. */
SHARED bool is_owed_to_peer(const struct flow_rule *rule, flow_id by)
{
	return by == rule->peer && !(rule->flags & FLOW_PARTING);
}

/*
 * Makes the flow's debt for the packet `length` bytes, if SRTP has changed its length. This, or
 * sent_settle(), comes before the packet is added to the tally of its path.
 */
SHARED void sent_owe(const struct flow *flow, const struct packet *packet, __u32 length)
{
	if (likely(length == packet->length))
		return;
	__sync_fetch_and_add(&flow_warm(flow)->settled.bytes, (__u64)packet->length - length);
	fence();
}

/* Counts the packet in the row that it leaves by, so that the flow owes nothing for it. */
SHARED void sent_settle(const struct flow *flow, const struct packet *packet, const struct flow *by,
			__u32 length)
{
	tally_add_shared(&flow_warm(flow)->settled, 1, packet->length);
	tally_add_shared(&flow_warm(by)->sent, 1, length);
	fence();
}
