/* SPDX-License-Identifier: BSD-2-Clause */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/hash.h"
#include "base/ip.h"
#include "base/text.h"
#include "base/wall.h"

static void test_wire_text_is_escaped_once(void **state)
{
	static const char *const cases[][2] = {
		{ "plain \\ \"text\"", "plain \\ \"text\"" },
		{ "Zo\xc3\xab \xf0\x9f\x93\x9e", "Zo\xc3\xab \xf0\x9f\x93\x9e" },
		{ "a\r\nb\x1b[2J\x7f", "a\\x0d\\x0ab\\x1b[2J\\x7f" },
		{ "\xc2\x9b", "\\xc2\\x9b" },	       /* the one-byte CSI */
		{ "\xe2\x80\x8f", "\\xe2\\x80\\x8f" }, /* a right-to-left mark */
		{ "\xc0\xaf\xff", "\\xc0\\xaf\\xff" }, /* an overlong slash */
		{ "\xed\xa0\x80", "\\xed\\xa0\\x80" }, /* a surrogate */
		{ "cut \xe2\x82", "cut \\xe2\\x82" },
	};
	char once[64], twice[64];

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		text_escape(once, sizeof(once), span_of(cases[i][0]));
		text_escape(twice, sizeof(twice), span_of(once));
		assert_string_equal(once, cases[i][1]);
		assert_string_equal(twice, once);
	}
	assert_int_equal(text_escape(once, 4, SPAN("ab\xc3\xab")), 2);
}

static void test_endpoints_read_back_as_written(void **state)
{
	const char *good[] = { "192.0.2.1:5", "[2001:db8::1]:65535" };
	const char *bad[] = { "192.0.2.1", "192.0.2.1:", "192.0.2.1:65536", "2001:db8::1:5",
			      "host:5",	   ":5",	 "192.0.2.1:-5",    "" };
	struct endpoint endpoint;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
		assert_int_equal(endpoint_parse(span_of(good[i]), &endpoint), 0);
		assert_string_equal(endpoint_string(&endpoint), good[i]);
	}
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_int_equal(endpoint_parse(span_of(bad[i]), &endpoint), -EINVAL);
	assert_int_equal(ip_parse(SPAN("192.0.2.1\0junk"), &endpoint.ip), -EINVAL);
	assert_int_equal(ip_parse(SPAN("0.0.0.0"), &endpoint.ip), 0);
	assert_false(ip_is_set(&endpoint.ip));
}

static struct ip parsed(const char *text)
{
	struct ip ip;

	assert_int_equal(ip_parse(span_of(text), &ip), 0);
	return ip;
}

static void test_networks_end_at_their_edges_and_keep_to_their_family(void **state)
{
	static const struct {
		const char *network, *inside, *outside;
	} cases[] = {
		{ "192.0.2.8/29", "192.0.2.15", "192.0.2.16" },
		{ "192.0.2.8", "192.0.2.8", "192.0.2.9" },
		{ "0.0.0.0/0", "198.51.100.1", "2001:db8::1" },
		{ "::/0", "2001:db8::1", "198.51.100.1" },
		{ "2001:db8::/33", "2001:db8:7fff::1", "2001:db8:8000::1" },
	};
	struct network network;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct ip inside = parsed(cases[i].inside), outside = parsed(cases[i].outside);

		assert_int_equal(network_parse(span_of(cases[i].network), &network), 0);
		assert_true(network_contains(&network, &inside));
		assert_false(network_contains(&network, &outside));
	}
	assert_int_equal(network_parse(SPAN("192.0.2.0/33"), &network), -EINVAL);
	assert_int_equal(network_parse(SPAN("192.0.2.0/"), &network), -EINVAL);
}

static void test_private_ranges_end_at_their_edges(void **state)
{
	static const char *const edges[][2] = {
		{ "10.255.255.255", "11.0.0.0" },
		{ "172.31.255.255", "172.32.0.0" },
		{ "192.168.0.0", "192.167.255.255" },
		{ "100.127.255.255", "100.128.0.0" },
		{ "192.0.0.7", "192.0.0.8" },
		{ "127.0.0.1", "203.0.113.4" },
		{ "fdff::1", "fe00::1" },
		{ "fe80::1", "2001:db8::1" },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(edges); i++) {
		struct ip inside = parsed(edges[i][0]), outside = parsed(edges[i][1]);

		assert_true(ip_is_private(&inside));
		assert_false(ip_is_private(&outside));
	}
}

/* The example in the appendix of Aumasson and Bernstein's SipHash paper. */
static void test_the_hash_is_siphash(void **state)
{
	const uint64_t key[2] = { 0x0706050403020100, 0x0f0e0d0c0b0a0908 };
	const uint8_t message[] = { 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14 };

	(void)state;
	assert_int_equal(hash_with_key(key, message, sizeof(message)), 0xa129ca6149be45e5);
}

static void test_a_tick_does_not_move_the_epoch(void **state)
{
	__u64 end = clock_coarse() + 300 * MILLISECOND;
	__s64 last = wall_epoch();
	int changes = 0;

	(void)state;
	while (clock_coarse() < end) {
		__s64 epoch = wall_epoch();

		changes += epoch != last;
		last = epoch;
	}
	assert_in_range(changes, 0, 1); /* someone may set the clock */
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_wire_text_is_escaped_once),
		cmocka_unit_test(test_endpoints_read_back_as_written),
		cmocka_unit_test(test_networks_end_at_their_edges_and_keep_to_their_family),
		cmocka_unit_test(test_private_ranges_end_at_their_edges),
		cmocka_unit_test(test_the_hash_is_siphash),
		cmocka_unit_test(test_a_tick_does_not_move_the_epoch),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
