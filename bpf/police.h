/* SPDX-License-Identifier: BSD-2-Clause */
/* The policing stage, which only a flow with a limit has. */
#pragma once

#include "maps.h"
#include "policer.h"

enum police_steps {
	POLICE_ASK = 1 << 0,
	POLICE_PAY = 1 << 1,
};

/* Returns false if it was to ask, and the packet is over the limit. */
static __always_inline bool police(const struct flow *flow, __u32 size, __u64 now, __u32 steps)
{
	const struct policer *own = &flow_warm(flow)->policer;
	const struct flow *holder = flow_row(READ_ONCE(own->bucket));
	__u64 price = policer_price(own, size);
	struct policer *bucket;

	if (unlikely(!holder))
		return true;
	bucket = &flow_warm(holder)->policer;
	if ((steps & POLICE_ASK) && unlikely(!policer_admits(bucket, price, now)))
		return false;
	if (steps & POLICE_PAY)
		policer_pay(bucket, price, now);
	return true;
}

RARE int police_packet(flow_id id, const struct packet *packet, __u32 steps)
{
	const struct flow *flow = flow_row(id);

	return !flow || !packet || police(flow, packet_size(packet), packet->now, steps);
}
