/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A flow's dropped packets, counted by reason in six bytes each. Any CPU may add to a count, which
 * has 47 bits: five months of ten million packets a second.
 *
 * The packet's atomic addition is to `low`. `high` has the count's bits from 31 up, so the two
 * overlap by one bit. If they differ in it, a carry is on its way, and the reader makes it itself.
 */
#pragma once

#include "reason.h"

#define DROP_SLOTS 28
_Static_assert(REASON_COUNT - 1 <= DROP_SLOTS, "a flow has no counter for the last reason");

/* REASON_NONE has no slot. */
struct drops {
	__u32 low[DROP_SLOTS];
	__u16 high[DROP_SLOTS];
};

SHARED __u64 drops_join(__u16 high, __u32 low)
{
	return ((__u64)high + ((high ^ low >> 31) & 1)) << 31 | (low & 0x7fffffff);
}

/* `packets` must be under 2^31. */
SHARED void drops_add(struct drops *drops, __u32 reason, __u32 packets)
{
	__u64 slot = reason - 1;
	__u32 before;

	if (slot >= DROP_SLOTS)
		return;
	before = __sync_fetch_and_add(&drops->low[slot], packets);
	if (unlikely((before ^ (before + packets)) >> 31))
		WRITE_ONCE(drops->high[slot],
			   (drops_join(READ_ONCE(drops->high[slot]), before) >> 31) + 1);
}

#ifndef __bpf__
SHARED __u64 drops_read(const struct drops *drops, enum reason reason)
{
	if (reason == REASON_NONE)
		return 0;

	__u16 high = __atomic_load_n(&drops->high[reason - 1], __ATOMIC_ACQUIRE);

	return drops_join(high, READ_ONCE(drops->low[reason - 1]));
}

/* This is for a row that nothing else is counting in. */
SHARED void drops_set(struct drops *drops, enum reason reason, __u64 count)
{
	drops->low[reason - 1] = (__u32)count;
	drops->high[reason - 1] = (__u16)(count >> 31);
}
#endif
