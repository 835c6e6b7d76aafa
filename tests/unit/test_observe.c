/* SPDX-License-Identifier: BSD-2-Clause */
#include <setjmp.h>
#include <stdarg.h>

#include <event2/buffer.h>

#include "base/span.h"
#include "observe/exposition.h"
#include "observe/mos.h"
#include "observe/throttle.h"

#include <cmocka.h>

static void mos_follows_the_e_model(void **state)
{
	(void)state;
	assert_float_equal(mos_estimate(0, 0, 0), 4.40, 0.01);	 /* R = 92.7 */
	assert_float_equal(mos_estimate(5, 0, 0), 3.90, 0.01);	 /* R = 76.9 */
	assert_float_equal(mos_estimate(0, 0, 560), 3.71, 0.01); /* R = 72.5 */
	assert_float_equal(mos_estimate(0, 140, 0), 3.71, 0.01);
	assert_float_equal(mos_estimate(100, 1e6, 1e6), 1, 0);
}

static enum throttle_verdict ask(struct throttle *throttle, __u32 source, unsigned int lines,
				 __u64 now)
{
	struct ip ip = ip_from_v4(source);

	return throttle_ask(throttle, &ip, lines, now);
}

static void a_source_gets_one_line_in_a_period(void **state)
{
	struct throttle throttle = { 0 };

	(void)state;
	assert_int_equal(ask(&throttle, 1, THROTTLE_LINES, SECOND), THROTTLE_LOG);
	assert_int_equal(ask(&throttle, 2, THROTTLE_LINES, 2 * SECOND), THROTTLE_LOG);
	assert_int_equal(ask(&throttle, 1, THROTTLE_LINES, 11 * SECOND - 1), THROTTLE_REPEAT);
	assert_int_equal(ask(&throttle, 1, THROTTLE_LINES, 11 * SECOND), THROTTLE_LOG);
	assert_int_equal(ask(&throttle, 2, THROTTLE_LINES, 11 * SECOND), THROTTLE_REPEAT);
}

static void many_sources_get_a_bounded_number(void **state)
{
	struct throttle throttle = { 0 };
	unsigned int lines = 0;

	(void)state;
	for (__u32 i = 1; i <= 30000; i++)
		lines += ask(&throttle, i, THROTTLE_LINES, i * MILLISECOND) == THROTTLE_LOG;
	assert_int_equal(lines, 3 * THROTTLE_LINES);
}

static void lesser_matters_leave_room(void **state)
{
	struct throttle throttle = { 0 };

	(void)state;
	assert_int_equal(ask(&throttle, 1, 1, SECOND), THROTTLE_LOG);
	assert_int_equal(ask(&throttle, 2, 1, SECOND), THROTTLE_FULL);
	assert_int_equal(ask(&throttle, 2, THROTTLE_LINES, SECOND), THROTTLE_LOG);
}

static void assert_page_has(struct exposition *page, const char *text)
{
	assert_false(page->failed);
	assert_true(evbuffer_search(page->out, text, strlen(text), NULL).pos >= 0);
}

static void labels_stay_text_and_buckets_add_up(void **state)
{
	static const struct bounds bounds = { { 1, 2, 3, 4, 5, 6, 7, 8, 9, 10 } };
	struct exposition page = { .out = evbuffer_new() };
	struct histogram histogram = { 0 };

	(void)state;
	expose_gauge(&page, "g", "Help.");
	expose_value(&page, LABELS("a", "x\"y\n", "b", "z"), 7);
	assert_page_has(&page, "latchd_g{a=\"x\\\"y\\\\x0a\",b=\"z\"} 7\n");

	histogram_add(&histogram, &bounds, 1);
	histogram_add(&histogram, &bounds, 1.5);
	histogram_add(&histogram, &bounds, 11);
	expose_histogram(&page, "h", "Help.");
	expose_buckets(&page, NULL, &histogram, &bounds);
	assert_page_has(&page, "_h_bucket{le=\"1\"} 1\nlatchd_h_bucket{le=\"2\"} 2\n");
	assert_page_has(&page, "_h_bucket{le=\"+Inf\"} 3\nlatchd_h_sum 13.5\nlatchd_h_count 3\n");
	evbuffer_free(page.out);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(mos_follows_the_e_model),
		cmocka_unit_test(a_source_gets_one_line_in_a_period),
		cmocka_unit_test(many_sources_get_a_bounded_number),
		cmocka_unit_test(lesser_matters_leave_room),
		cmocka_unit_test(labels_stay_text_and_buckets_add_up),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
