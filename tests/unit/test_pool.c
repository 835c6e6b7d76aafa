/* SPDX-License-Identifier: BSD-2-Clause */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "ports/pool.h"

#define SIZE_MAX_TRIED 40

/* Draws all that is left, and fails if a pair comes twice. Returns the last. */
static uint16_t draw_all(struct pool *pool, uint64_t *drawn)
{
	uint16_t pair = 0;

	while (pool->count) {
		pair = pool_draw(pool);
		assert_false(*drawn >> pair & 1);
		*drawn |= 1ULL << pair;
	}
	return pair;
}

static void test_each_pair_comes_once_and_the_last_freed_last(void **state)
{
	(void)state;
	for (size_t round = 0; round < 4000; round++) {
		size_t size = 1 + round % SIZE_MAX_TRIED;
		uint16_t reclaimed = (uint16_t)(round / SIZE_MAX_TRIED % size);
		uint64_t drawn = 0;
		struct pool pool;

		assert_int_equal(pool_init(&pool, size), 0);
		pool_remove(&pool, reclaimed);
		pool_return(&pool, reclaimed);
		assert_int_equal(draw_all(&pool, &drawn), reclaimed);
		assert_int_equal(drawn, (1ULL << size) - 1);
		pool_fini(&pool);
	}
}

static void test_one_round_does_not_foretell_the_next(void **state)
{
	uint16_t order[1000];
	size_t repeats = 0, neighbours = 0;
	struct pool pool;

	(void)state;
	assert_int_equal(pool_init(&pool, 1000), 0);
	for (size_t i = 0; i < 1000; i++) {
		order[i] = pool_draw(&pool);
		pool_return(&pool, order[i]);
		neighbours += i && order[i] == order[i - 1] + 1;
	}
	for (size_t i = 0; i < 1000; i++) {
		uint16_t pair = pool_draw(&pool);

		pool_return(&pool, pair);
		repeats += pair == order[i];
	}
	/* Chance makes one or two of each. */
	assert_in_range(repeats, 0, 30);
	assert_in_range(neighbours, 0, 30);
	pool_fini(&pool);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_each_pair_comes_once_and_the_last_freed_last),
		cmocka_unit_test(test_one_round_does_not_foretell_the_next),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
