/* SPDX-License-Identifier: BSD-2-Clause */
#include <event2/event.h>
#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/closer.h"

#define COUNT (3 * CLOSES_A_TURN + 1)

static int count_open(const int *fds)
{
	int count = 0;

	for (int i = 0; i < COUNT; i++)
		count += fcntl(fds[i], F_GETFD) >= 0;
	return count;
}

static void give_many(struct closer *closer, int *fds)
{
	for (int i = 0; i < COUNT; i++)
		fds[i] = dup(STDERR_FILENO);
	for (int i = 0; i < COUNT; i++)
		closer_take(closer, fds[i]);
	assert_int_equal(count_open(fds), COUNT - CLOSES_A_TURN);
}

static void many_are_closed_in_turns_or_on_demand(void **state)
{
	struct event_base *loop = event_base_new();
	static struct closer closer;
	int fds[COUNT];

	(void)state;
	assert_int_equal(closer_init(&closer, loop), 0);
	give_many(&closer, fds);
	event_base_loop(loop, EVLOOP_ONCE);
	assert_int_equal(count_open(fds), COUNT - 2 * CLOSES_A_TURN);
	event_base_dispatch(loop);
	assert_int_equal(count_open(fds), 0);

	give_many(&closer, fds);
	closer_finish(&closer);
	assert_int_equal(count_open(fds), 0);
	closer_fini(&closer);
	event_base_free(loop);
}

int main(void)
{
	const struct CMUnitTest tests[] = { cmocka_unit_test(
		many_are_closed_in_turns_or_on_demand) };

	return cmocka_run_group_tests(tests, NULL, NULL);
}
