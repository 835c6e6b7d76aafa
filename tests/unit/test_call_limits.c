/* SPDX-License-Identifier: BSD-2-Clause */
/* What a call does when ports run short, and when it is asked to grow past its limits. */
#include <event2/event.h>
#include <stdio.h>

#include "call_bench.h"

static int offer_call(const char *id)
{
	return try_offer("alice", "", AUDIO(4000), .call_id = span_of(id));
}

static void delete_later(const char *id)
{
	struct delete_request request = { .call_id = span_of(id), .has_delay = true, .delay = 30 };

	assert_int_equal(dialog_delete(bench.calls, &request, NULL), 0);
}

/* Returns how many calls, named by their numbers, the ports are enough for. */
static int fill_with_calls(void)
{
	for (int count = 0;; count++) {
		char id[16];

		snprintf(id, sizeof(id), "%d", count);
		if (offer_call(id) == -CALL_NO_PORTS)
			return count;
	}
}

static void the_oldest_deleted_call_gives_up_its_ports(void **state)
{
	size_t count = fill_with_calls();

	(void)state;
	assert_int_equal(calls_check(bench.calls, NULL), -CALL_NO_PORTS);
	delete_later("3");
	delete_later("1");
	assert_int_equal(calls_check(bench.calls, NULL), 0);

	assert_int_equal(offer_call("new"), 0);
	assert_null(calls_find(bench.calls, SPAN("3")));
	assert_non_null(calls_find(bench.calls, SPAN("1")));
	assert_int_equal(offer_call("newer"), 0);
	assert_int_equal(offer_call("one too many"), -CALL_NO_PORTS);
	assert_int_equal(calls_counters(bench.calls)->live, count);
}

static void a_deleted_call_does_not_give_its_ports_to_itself(void **state)
{
	(void)state;
	fill_with_calls();
	delete_later("0");
	assert_int_equal(try_offer("alice", "", AUDIO(4000) VIDEO(4002), .call_id = SPAN("0")),
			 -CALL_NO_PORTS);
	assert_int_equal(calls_find(bench.calls, SPAN("0"))->end, END_DELETED);
}

static void an_answer_cannot_bundle_on_a_stream_that_was_not_offered(void **state)
{
	uint16_t b = offer("alice", "", "a=group:BUNDLE 0\n" AUDIO(4000) "a=mid:0\n");

	(void)state;
	answer("alice", "bob",
	       "a=group:BUNDLE 1 0\n" AUDIO(5000) "a=mid:0\n" VIDEO(5002) "a=mid:1\n");
	assert_int_equal(bench.plan.streams[1].state, STREAM_DECLINED);
	assert_int_equal(relays_to(b), 4000);
}

static void a_call_stops_growing_at_its_limit_and_goes_on(void **state)
{
	char sections[4000] = AUDIO(5000), tag[16];
	uint16_t b = offer("alice", "", AUDIO(4000));
	size_t legs = 0;
	int rc = 0;

	(void)state;
	for (size_t i = 0, at = strlen(sections); i < SDES_MAX_KEYS; i++)
		at += snprintf(sections + at, sizeof(sections) - at, "a=crypto:%zu X inline:AAAA\n",
			       i);
	for (int i = 0; !rc; i++) {
		legs = bench_call()->leg_count;
		snprintf(tag, sizeof(tag), "%d", i);
		rc = try_answer("alice", tag, sections);
	}
	assert_int_equal(rc, -CALL_TOO_LARGE);
	assert_in_range(legs, 100, MAX_LEGS - 1);
	assert_int_equal(bench_call()->leg_count, legs);
	assert_int_equal(relays_to(b), 4000);
	assert_int_equal(bench_delete("alice", "0", "", 0), 0);
}

static void calls_that_are_deleted_at_once_take_no_more_requests(void **state)
{
	char id[16];

	(void)state;
	/* A call with no stream needs no ports, so there can be many. */
	for (int i = 0; i < 100; i++) {
		snprintf(id, sizeof(id), "%d", i);
		assert_int_equal(try_offer("alice", "", AUDIO(0), .call_id = span_of(id)), 0);
	}
	calls_delete_all(bench.calls);
	assert_in_range(calls_counters(bench.calls)->live, 2, 99);
	assert_int_equal(try_answer("alice", "bob", AUDIO(0), .call_id = SPAN("99")),
			 -CALL_UNKNOWN);
	assert_int_equal(offer_call("98"), 0);
	while (calls_counters(bench.calls)->live > 1)
		event_base_loop(bench.loop, EVLOOP_ONCE);
	assert_non_null(calls_find(bench.calls, SPAN("98")));
	assert_int_equal(calls_counters(bench.calls)->ended[END_FORCED], 100);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(the_oldest_deleted_call_gives_up_its_ports),
		BENCH_TEST(a_deleted_call_does_not_give_its_ports_to_itself),
		BENCH_TEST(an_answer_cannot_bundle_on_a_stream_that_was_not_offered),
		BENCH_TEST(a_call_stops_growing_at_its_limit_and_goes_on),
		BENCH_TEST(calls_that_are_deleted_at_once_take_no_more_requests),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
