/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/transport/reply_cache.h"

#include "base/hash.h"

struct cached_reply {
	UT_hash_handle hh;
	uint64_t key;
	__u64 expires;
	size_t length;
	char bytes[];
};

uint64_t reply_cache_key(const struct ip *source, struct span request)
{
	uint64_t parts[] = { hash_bytes(source, sizeof(*source)),
			     hash_bytes(request.data, request.length) };

	return hash_bytes(parts, sizeof(parts));
}

bool reply_cache_find(const struct reply_cache *cache, uint64_t key, struct span *reply)
{
	struct cached_reply *found;

	HASH_FIND_BYHASHVALUE(hh, cache->replies, &key, sizeof(key), (unsigned int)key, found);
	if (found)
		*reply = (struct span){ found->bytes, found->length };
	return found;
}

static void drop_oldest(struct reply_cache *cache)
{
	struct cached_reply *oldest = cache->replies;

	HASH_DEL(cache->replies, oldest);
	cache->size -= sizeof(*oldest) + oldest->length;
	free(oldest);
}

void reply_cache_add(struct reply_cache *cache, uint64_t key, struct span reply, __u64 now)
{
	size_t size = sizeof(struct cached_reply) + reply.length;
	struct cached_reply *entry;

	while (cache->replies && (cache->size + size > REPLY_CACHE_SIZE ||
				  HASH_COUNT(cache->replies) == REPLY_CACHE_COUNT))
		drop_oldest(cache);
	entry = malloc(size);
	if (!entry)
		return;
	entry->key = key;
	entry->expires = now + REPLY_CACHE_LIFETIME;
	entry->length = reply.length;
	memcpy(entry->bytes, reply.data, reply.length);
	HASH_ADD_BYHASHVALUE(hh, cache->replies, key, sizeof(key), (unsigned int)key, entry);
	if (entry->hh.tbl)
		cache->size += size;
	else
		free(entry);
}

void reply_cache_expire(struct reply_cache *cache, __u64 now)
{
	while (cache->replies && cache->replies->expires <= now)
		drop_oldest(cache);
}

void reply_cache_clear(struct reply_cache *cache)
{
	reply_cache_expire(cache, UINT64_MAX);
}
