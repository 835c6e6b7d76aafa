/* SPDX-License-Identifier: BSD-2-Clause */
/* The free port pairs of one address, by number, as a queue from which any can be removed. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct pool {
	uint16_t *queue; /* a ring of `size`, with `count` in use from `head` */
	uint16_t *place; /* of each pair in `queue`, while it is there */
	size_t size;
	size_t head;
	size_t count;
	bool filled; /* that waits for the first use, as most of many addresses may never have one
		      */
};

/* The pool begins with every pair, in random order. */
int pool_init(struct pool *pool, size_t size);
void pool_fini(struct pool *pool);

/* Takes one of the pairs that have been free the longest. The pool must not be empty. */
uint16_t pool_draw(struct pool *pool);

/* The pair must be in the pool. */
void pool_remove(struct pool *pool, uint16_t pair);

/* The pair must not be in the pool. */
void pool_return(struct pool *pool, uint16_t pair);
