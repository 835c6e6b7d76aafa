/* SPDX-License-Identifier: BSD-2-Clause */
#include <event2/event.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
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

#define TIMED 3000

static struct timed {
	struct turn turn;
	__u64 time; /* 0 if it is not to run */
} timed[TIMED];
static __u64 reached;

static void on_time(void *context)
{
	struct timed *job = context;

	assert_in_range(job->time, reached, clock_coarse());
	reached = job->time;
	job->time = 0;
	done++;
}

static void jobs_run_once_at_the_last_time_that_they_were_given(void **state)
{
	struct event_base *loop = event_base_new();
	unsigned int seed = 1;
	struct turns turns;
	size_t set = 0;

	(void)state;
	done = 0;
	reached = clock_coarse();
	assert_int_equal(turns_init(&turns, loop), 0);
	for (size_t i = 0; i < TIMED; i++)
		timed[i].turn = (struct turn){ .run = on_time, .context = &timed[i] };
	for (size_t i = 0; i < 4UL * TIMED; i++) {
		struct timed *job = &timed[rand_r(&seed) % TIMED];

		set -= job->time != 0;
		job->time = i % 4 ? reached + rand_r(&seed) % (20 * MILLISECOND) : 0;
		set += job->time != 0;
		if (job->time)
			turns_at(&turns, &job->turn, job->time);
		else
			turns_cancel(&turns, &job->turn);
	}
	event_base_dispatch(loop);
	assert_int_equal(done, set);
	assert_null(agenda_first(&turns.agenda));
	turns_fini(&turns);
	event_base_free(loop);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(jobs_and_a_flooded_socket_do_not_starve_each_other),
		cmocka_unit_test(jobs_run_once_at_the_last_time_that_they_were_given),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
