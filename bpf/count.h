/* SPDX-License-Identifier: BSD-2-Clause */
/* The counting stage, which the SRTP program has too. */
#pragma once

#include "police.h"
#include "report.h"

/* Meters each packet that meter_update_fast() leaves: about one in 25 of a steady stream. */
RARE int follow_stream(flow_id id, const struct packet *packet)
{
	struct flow *flow = flow_row(id);

	if (!flow || !packet)
		return 0;
	prefetch(flow->cold->clocks[0]);
	if (meter_update_full(flow, packet))
		meter_jitter(flow, packet, clock_precise());
	return 0;
}

RARE int settle_packet(flow_id id, const struct packet *packet, flow_id by, __u32 length)
{
	const struct flow *flow = flow_row(id), *peer = flow_row(by);

	if (flow && peer && packet)
		sent_settle(flow, packet, peer, length);
	return 0;
}

/* This comes before count(), for a packet that leaves by flow `by` with that length. */
static __always_inline void count_departure(flow_id id, const struct flow *flow,
					    const struct flow_rule *rule,
					    const struct packet *packet, flow_id by, __u32 length)
{
	if (unlikely(rule->flags & FLOW_POLICED))
		police_packet(id, packet, POLICE_PAY);
	if (likely(is_owed_to_peer(rule, by)))
		sent_owe(flow, packet, length);
	else
		settle_packet(id, packet, by, length);
}

static __always_inline void count(flow_id id, struct flow *flow, const struct packet *packet,
				  enum reason reason)
{
	if (likely(reason == REASON_NONE)) {
		tally_add(&flow->hot->fast, packet);
	} else {
		report_drop(id, packet, reason);
		if (reason_is_refusal(reason))
			return;
	}
	if (unlikely(packet->length <= NOISE_PACKET_MAX || !meter_update_fast(flow, packet)))
		follow_stream(id, packet);
}
