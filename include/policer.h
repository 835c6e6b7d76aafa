/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The policer is a token bucket that holds a second of the limit. It is kept as one time, in the
 * manner of the generic cell rate algorithm: each packet buys the time that it takes at the limit,
 * and nobody may buy further ahead than a second. A packet that is dropped pays nothing.
 *
 * Asking and paying are two steps, since XDP may yet leave a packet to the agent, or find that its
 * SRTP tag is false.
 */
#pragma once

#include "packet.h"

#define POLICER_BURST SECOND

#define UDP4_HEADERS 28
#define UDP6_HEADERS 48

/* `size` counts from the IP header. The rate is 0 for an instant when a limit is lifted. */
SHARED __u64 policer_price(const struct policer *own, __u32 size)
{
	__u32 kbps = READ_ONCE(own->kbps);

	return kbps ? size * 8 * MILLISECOND / kbps : 0;
}

SHARED __u32 packet_size(const struct packet *packet)
{
	return packet->length + (ip_is_v4(&packet->source.ip) ? UDP4_HEADERS : UDP6_HEADERS);
}

SHARED bool policer_admits(const struct policer *bucket, __u64 price, __u64 now)
{
	__u64 paid_until = READ_ONCE(bucket->paid_until);

	return (paid_until > now ? paid_until : now) + price <= now + POLICER_BURST;
}

/* Two CPUs that find the bucket full at one instant may pay for one packet between them. */
SHARED void policer_pay(struct policer *bucket, __u64 price, __u64 now)
{
	if (READ_ONCE(bucket->paid_until) < now)
		WRITE_ONCE(bucket->paid_until, now + price);
	else
		__sync_fetch_and_add(&bucket->paid_until, price);
}
