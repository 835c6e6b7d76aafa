/* SPDX-License-Identifier: BSD-2-Clause */
/* Recent replies, so that a retransmitted request is answered again and carried out once. */
#pragma once

#include "base/ip.h"

#define REPLY_CACHE_LIFETIME (30 * SECOND)

/* Past either limit the oldest replies go early. The count bounds the pause of a rehash. */
#define REPLY_CACHE_SIZE  (32UL << 20)
#define REPLY_CACHE_COUNT 50000

/* All 0 when empty. */
struct reply_cache {
	struct cached_reply *replies; /* the oldest first */
	size_t size;
};

/*
 * The cookie alone will not do: two proxies in like containers count from the same process id. A
 * keyed digest stands for the request, which thus need not be kept and cannot be made to collide.
 */
uint64_t reply_cache_key(const struct ip *source, struct span request);

/* `reply` is good until the cache is next changed. */
bool reply_cache_find(const struct reply_cache *cache, uint64_t key, struct span *reply);

/* Short of memory, it leaves the reply out. */
void reply_cache_add(struct reply_cache *cache, uint64_t key, struct span reply, __u64 now);

void reply_cache_expire(struct reply_cache *cache, __u64 now);
void reply_cache_clear(struct reply_cache *cache);
