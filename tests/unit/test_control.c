/* SPDX-License-Identifier: BSD-2-Clause */
/* What the control protocols share: the names of sockets, and the reply cache. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#include "base/delta.h"
#include "base/socket_name.h"
#include "control/transport/reply_cache.h"

static void sockets_are_named_in_many_ways(void **state)
{
	static const char *const cases[][2] = {
		{ "2223", "udp:127.0.0.1:2223" },
		{ " localhost:2223 ", "udp:127.0.0.1:2223" },
		{ "UDP:192.0.2.1", "udp:192.0.2.1:22222" },
		{ "udp:*:7722", "udp:0.0.0.0:7722" },
		{ "udp6:*:7722", "udp:[::]:7722" },
		{ "udp6:7722", "udp:[::1]:7722" },
		{ "udp6:::1:7722", "udp:[::1]:7722" },
		{ "[2001:db8::1]", "udp:[2001:db8::1]:22222" },
		{ "[::]:5", "udp:[::]:5" },
		{ "[::ffff:192.0.2.1]:5", "udp:192.0.2.1:5" },
		{ "/run/a.sock", "unix:/run/a.sock" },
		{ "unix:a.sock", "unix:a.sock" },
	};
	struct socket_name name;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_int_equal(socket_name_parse(span_of(cases[i][0]), SOCKET_UDP | SOCKET_UNIX,
						   22222, &name, NULL),
				 0);
		assert_string_equal(socket_name_string(&name), cases[i][1]);
	}
}

static void a_bad_name_is_shown_with_a_good_form(void **state)
{
	static const char *const names[] = {
		"", "0", "65536", "192.0.2.1", "example.com:5", "tcp:5", "/run/a.sock", "udp:"
	};
	struct socket_name name;
	struct error err;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		assert_int_equal(socket_name_parse(span_of(names[i]), SOCKET_UDP, 0, &name, &err),
				 -EINVAL);
		assert_non_null(strstr(err.text, "[ADDRESS:]PORT"));
	}
}

static char buffer[UINT16_MAX];

/* Returns the length of the delta. */
static size_t check_delta(struct span model, struct span text)
{
	char *delta = test_malloc(DELTA_ROOM(text.length));
	size_t length = delta_make(model, text, delta);

	assert_true(span_equal(delta_apply(model, (struct span){ delta, length }, buffer), text));
	assert_true(delta_apply(SPAN(""), (struct span){ delta, length }, buffer).length <=
		    text.length);
	test_free(delta);
	return length;
}

static void a_reply_is_made_again_from_its_request_and_what_differs(void **state)
{
	static char request[70000], reply[UINT16_MAX];
	unsigned int seed = 1;

	(void)state;
	for (size_t i = 0; i < sizeof(request); i++)
		request[i] = (char)rand_r(&seed);
	memcpy(reply, request + 100, 900);
	reply[400] ^= 1;
	assert_in_range(check_delta((struct span){ request, 1000 }, (struct span){ reply, 900 }), 1,
			50);

	for (int round = 0; round < 400; round++) {
		size_t asked = rand_r(&seed) % (round % 4 ? 600 : sizeof(request));
		size_t length = rand_r(&seed) % (round % 5 ? 600 : sizeof(reply));

		for (size_t i = 0, from = 0; i < length; i++, from++) {
			if (from == sizeof(request) || rand_r(&seed) % (round + 1) == 0)
				from = rand_r(&seed) % (asked + 1);
			reply[i] = request[from];
		}
		check_delta((struct span){ request, asked }, (struct span){ reply, length });
	}
}

static void a_reply_belongs_to_its_sender_and_request(void **state)
{
	struct ip one = ip_from_v4(1), other = ip_from_v4(2);
	uint64_t key = reply_cache_key(&one, SPAN("1 a"));
	struct reply_cache cache = { 0 };
	struct span reply;

	(void)state;
	reply_cache_add(&cache, key, SPAN("1 a"), SPAN("1 ok"), 0);
	assert_false(reply_cache_find(&cache, reply_cache_key(&other, SPAN("1 a")), SPAN("1 a"),
				      buffer, &reply));
	assert_false(reply_cache_find(&cache, reply_cache_key(&one, SPAN("1 b")), SPAN("1 a"),
				      buffer, &reply));

	reply_cache_expire(&cache, REPLY_CACHE_LIFETIME - 1);
	assert_true(reply_cache_find(&cache, reply_cache_key(&one, SPAN("1 a")), SPAN("1 a"),
				     buffer, &reply));
	assert_true(span_is(reply, "1 ok"));
	reply_cache_expire(&cache, REPLY_CACHE_LIFETIME);
	assert_false(reply_cache_find(&cache, key, SPAN("1 a"), buffer, &reply));
	assert_int_equal(cache.size, 0);
}

static void a_full_cache_forgets_the_oldest(void **state)
{
	static const char large[60000];
	const uint64_t count = REPLY_CACHE_SIZE / sizeof(large) + 1;
	struct reply_cache cache = { 0 };
	struct span reply;

	(void)state;
	for (uint64_t key = 0; key < count; key++)
		reply_cache_add(&cache, key, SPAN("1 a"), (struct span){ large, sizeof(large) }, 0);
	assert_true(cache.size <= REPLY_CACHE_SIZE);
	assert_false(reply_cache_find(&cache, 0, SPAN("1 a"), buffer, &reply));
	assert_true(reply_cache_find(&cache, 10, SPAN("1 a"), buffer, &reply));
	assert_true(reply_cache_find(&cache, count - 1, SPAN("1 a"), buffer, &reply));
	reply_cache_clear(&cache);

	for (uint64_t key = 0; key <= REPLY_CACHE_COUNT; key++)
		reply_cache_add(&cache, key, SPAN("1 a"), SPAN("pong"), 0);
	assert_false(reply_cache_find(&cache, 0, SPAN("1 a"), buffer, &reply));
	assert_true(reply_cache_find(&cache, 1, SPAN("1 a"), buffer, &reply));
	reply_cache_clear(&cache);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(sockets_are_named_in_many_ways),
		cmocka_unit_test(a_bad_name_is_shown_with_a_good_form),
		cmocka_unit_test(a_reply_is_made_again_from_its_request_and_what_differs),
		cmocka_unit_test(a_reply_belongs_to_its_sender_and_request),
		cmocka_unit_test(a_full_cache_forgets_the_oldest),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
