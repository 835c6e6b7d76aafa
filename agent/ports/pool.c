/* SPDX-License-Identifier: BSD-2-Clause */
#include "ports/pool.h"

#include <errno.h>
#include <stdlib.h>

/*
 * A plain queue would repeat its order, and a caller who had seen one round could predict the
 * next. So a pair is drawn at random from the oldest quarter.
 */
#define DRAWN_FROM 4

/* Returns a number below `bound`. Each call for random ones is a system call, so they come in
 * batches. */
static size_t random_below(size_t bound)
{
	static uint32_t batch[256];
	static size_t left;

	if (!left) {
		arc4random_buf(batch, sizeof(batch));
		left = sizeof(batch) / sizeof(batch[0]);
	}
	return (uint64_t)batch[--left] * bound >> 32;
}

static void put(struct pool *pool, size_t place, uint16_t pair)
{
	pool->queue[place] = pair;
	pool->place[pair] = (uint16_t)place;
}

int pool_init(struct pool *pool, size_t size)
{
	*pool = (struct pool){ .size = size, .count = size };
	pool->queue = reallocarray(NULL, 2 * size, sizeof(*pool->queue));
	if (!pool->queue)
		return -ENOMEM;
	pool->place = pool->queue + size;
	return 0;
}

static void fill(struct pool *pool)
{
	if (pool->filled)
		return;
	pool->filled = true;
	for (size_t pair = 0; pair < pool->size; pair++) {
		size_t place = random_below(pair + 1);

		if (place != pair)
			put(pool, pair, pool->queue[place]);
		put(pool, place, (uint16_t)pair);
	}
}

void pool_fini(struct pool *pool)
{
	free(pool->queue);
}

uint16_t pool_draw(struct pool *pool)
{
	size_t skip = random_below((pool->count + DRAWN_FROM - 1) / DRAWN_FROM);
	uint16_t pair;

	fill(pool);
	pair = pool->queue[(pool->head + skip) % pool->size];
	pool_remove(pool, pair);
	return pair;
}

void pool_remove(struct pool *pool, uint16_t pair)
{
	fill(pool);
	put(pool, pool->place[pair], pool->queue[pool->head]);
	pool->head = (pool->head + 1) % pool->size;
	pool->count--;
}

void pool_return(struct pool *pool, uint16_t pair)
{
	put(pool, (pool->head + pool->count++) % pool->size, pair);
}
