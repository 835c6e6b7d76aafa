/* SPDX-License-Identifier: BSD-2-Clause */
/* The last two stages, which the SRTP program has too: count the packet, and send it. */
#pragma once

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
	if (unlikely(!meter_update_fast(flow, packet)))
		follow_stream(id, packet);
}

static __always_inline int send(const struct xdp_md *ctx, __u32 ifindex)
{
	return ifindex == ctx->ingress_ifindex ? XDP_TX : (int)bpf_redirect(ifindex, 0);
}
