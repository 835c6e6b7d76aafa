/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Recent replies, so that a retransmitted request is answered again and carried out once. Most of a
 * reply is SDP from its request, which a retransmission brings again, so only the rest is kept.
 */
#pragma once

#include "base/delta.h"
#include "base/ip.h"

#define REPLY_CACHE_LIFETIME (30 * SECOND)

/* Past either limit the oldest replies go early. The count bounds the length of a search. */
#define REPLY_CACHE_SIZE  (32UL << 20)
#define REPLY_CACHE_COUNT 50000

#define REPLY_CACHE_BUCKETS 8192

/* All 0 when empty. */
struct reply_cache {
	struct cached_reply *buckets[REPLY_CACHE_BUCKETS]; /* by key, the newest first */
	struct cached_reply *oldest, *newest;
	size_t count;
	size_t size;
	char scratch[DELTA_ROOM(UINT16_MAX)];
};

/*
 * The cookie alone will not do: two proxies in like containers count from the same process id. A
 * keyed digest stands for the request, which thus need not be kept and cannot be made to collide.
 */
uint64_t reply_cache_key(const struct ip *source, struct span request);

/* Makes the reply again in `buffer`, which has room for any that was added. */
bool reply_cache_find(const struct reply_cache *cache, uint64_t key, struct span request,
		      char *buffer, struct span *reply);

/* The reply is shorter than 64 KiB. Short of memory, it is left out. */
void reply_cache_add(struct reply_cache *cache, uint64_t key, struct span request,
		     struct span reply, __u64 now);

void reply_cache_expire(struct reply_cache *cache, __u64 now);
void reply_cache_clear(struct reply_cache *cache);
