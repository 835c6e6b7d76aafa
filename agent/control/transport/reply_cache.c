/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/transport/reply_cache.h"

#include <sys/param.h>
#include <utlist.h>

#include "base/hash.h"

struct cached_reply {
	struct cached_reply *next; /* in its bucket */
	struct cached_reply *newer;
	uint64_t key;
	__u64 expires;
	__u32 length;
	char delta[];
};

static size_t size_for(size_t length)
{
	return offsetof(struct cached_reply, delta) + length;
}

uint64_t reply_cache_key(const struct ip *source, struct span request)
{
	uint64_t parts[] = { hash_bytes(source, sizeof(*source)),
			     hash_bytes(request.data, request.length) };

	return hash_bytes(parts, sizeof(parts));
}

bool reply_cache_find(const struct reply_cache *cache, uint64_t key, struct span request,
		      char *buffer, struct span *reply)
{
	const struct cached_reply *found;

	LL_SEARCH_SCALAR(cache->buckets[key % REPLY_CACHE_BUCKETS], found, key, key);
	if (found)
		*reply = delta_apply(request, (struct span){ found->delta, found->length }, buffer);
	return found;
}

static void drop_oldest(struct reply_cache *cache)
{
	struct cached_reply *oldest = cache->oldest;

	LL_DELETE(cache->buckets[oldest->key % REPLY_CACHE_BUCKETS], oldest);
	cache->oldest = oldest->newer;
	cache->count--;
	cache->size -= size_for(oldest->length);
	free(oldest);
}

void reply_cache_add(struct reply_cache *cache, uint64_t key, struct span request,
		     struct span reply, __u64 now)
{
	size_t length = delta_make(request, reply, cache->scratch), size = size_for(length);
	struct cached_reply *entry;

	while (cache->oldest &&
	       (cache->size + size > REPLY_CACHE_SIZE || cache->count == REPLY_CACHE_COUNT))
		drop_oldest(cache);
	entry = malloc(MAX(size, sizeof(*entry)));
	if (!entry)
		return;
	*entry = (struct cached_reply){ .key = key,
					.expires = now + REPLY_CACHE_LIFETIME,
					.length = length };
	memcpy(entry->delta, cache->scratch, length);
	LL_PREPEND(cache->buckets[key % REPLY_CACHE_BUCKETS], entry);
	*(cache->oldest ? &cache->newest->newer : &cache->oldest) = entry;
	cache->newest = entry;
	cache->count++;
	cache->size += size;
}

void reply_cache_expire(struct reply_cache *cache, __u64 now)
{
	while (cache->oldest && cache->oldest->expires <= now)
		drop_oldest(cache);
}

void reply_cache_clear(struct reply_cache *cache)
{
	reply_cache_expire(cache, UINT64_MAX);
}
