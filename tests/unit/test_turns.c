/* SPDX-License-Identifier: BSD-2-Clause */
#include <event2/event.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/turns.h"

#define JOBS 20

static struct turn jobs[JOBS];
static size_t done, polls;

/* Each job uses up a whole slice. */
static void on_turn(void *job)
{
	__u64 until = clock_precise() + MILLISECOND;

	assert_ptr_equal(job, &jobs[done]);
	assert_true(polls >= done);
	done++;
	while (clock_precise() <= until)
		continue;
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
	(void)fd;
	(void)what;
	(void)context;
	polls++;
}

static void jobs_and_a_flooded_socket_do_not_starve_each_other(void **state)
{
	struct event_base *loop = event_base_new();
	struct event *flooded;
	struct turns turns;
	int ends[2];

	(void)state;
	assert_int_equal(pipe(ends), 0);
	assert_int_equal(write(ends[1], "", 1), 1);
	flooded = event_new(loop, ends[0], EV_READ | EV_PERSIST, on_readable, NULL);
	event_add(flooded, NULL);
	assert_int_equal(turns_init(&turns, loop), 0);
	for (size_t i = 0; i < JOBS; i++) {
		jobs[i] = (struct turn){ .run = on_turn, .context = &jobs[i] };
		turns_take(&turns, &jobs[i]);
	}
	assert_int_equal(done, 1);
	turns_ask(&turns, &jobs[1]);
	turns_cancel(&turns, &jobs[JOBS - 1]);

	for (size_t i = 0; i < JOBS; i++)
		event_base_loop(loop, EVLOOP_ONCE);
	assert_int_equal(done, JOBS - 1);
	turns_fini(&turns);
	event_free(flooded);
	event_base_free(loop);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(jobs_and_a_flooded_socket_do_not_starve_each_other),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
