/* SPDX-License-Identifier: BSD-2-Clause */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdio.h>

#include "base/ip.h"
#include "control/rtpproxy/command.h"

static struct rtpproxy_update update;

/* Returns the number of the refusal, or -1. */
static int read_line(const char *line)
{
	struct rtpproxy_refusal refusal;
	struct rtpproxy_command command;

	if (rtpproxy_split(span_of(line), &command, &refusal) ||
	    rtpproxy_read_update(&command, &update, &refusal))
		return (int)refusal.number;
	return -1;
}

static void an_update_is_read(void **state)
{
	(void)state;
	assert_int_equal(read_line("uc8,9,101aEi66  c;b1\t2001:db8::1 4000 A;x;3\r\n"), -1);
	assert_true(span_is(update.call_id, "c;b1"));
	assert_true(span_is(update.from_tag, "A;x"));
	assert_int_equal(update.to_tag.length, 0);
	assert_int_equal(update.index, 2);
	assert_string_equal(endpoint_string(&update.address), "[2001:db8::1]:4000");
	assert_true(update.asymmetric);
	assert_int_equal(update.sides[0], SIDE_EXTERNAL);
	assert_int_equal(update.sides[1], SIDE_INTERNAL);
	assert_int_equal(update.clocks[1], PAYLOAD_CLOCK(9, 8000));
}

static void the_address_tells_its_family(void **state)
{
	(void)state;
	assert_int_equal(read_line("U6 c 192.0.2.1 4000 A"), -1);
	assert_int_equal(update.family, AF_INET);
	assert_int_equal(read_line("U6 c :: 4000 A"), -1);
	assert_int_equal(update.family, AF_INET6);
}

static void the_words_after_the_tag_are_told_apart(void **state)
{
	static const char *const cases[][4] = {
		{ "B;1", "B", "", "" },
		{ "B", "B", "", "" },
		{ "tcp:127.0.0.1:9 T%41+b", "", "tcp:127.0.0.1:9", "TA b" },
		{ "B;1 /run/n T1", "B", "/run/n", "T1" },
		{ "B;1 xmlrpc:http://127.0.0.1/RPC2", "B", "", "" },
	};
	char line[128];

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		snprintf(line, sizeof(line), "U c 192.0.2.1 4000 A;1 %s", cases[i][0]);
		assert_int_equal(read_line(line), -1);
		assert_true(span_is(update.to_tag, cases[i][1]));
		assert_true(span_is(update.notify_socket, cases[i][2]));
		assert_string_equal(update.notify_tag, cases[i][3]);
	}
}

static void each_fault_has_its_number(void **state)
{
	(void)state;
	assert_int_equal(read_line(" \n"), E_SYNTAX);
	assert_int_equal(read_line("U 1 2 3 4 5 6 7 8 9 0 1 2 3 4 5 6 7 8 9 0 1"),
			 E_ARGUMENT_COUNT);
	assert_int_equal(read_line("UIEI c 192.0.2.1 4000 A"), E_THIRD_SIDE);
	assert_int_equal(read_line("UZ20 c 192.0.2.1 4000 A"), E_REPACKETISING);
	assert_int_equal(read_line("Uc c 192.0.2.1 4000 A"), E_CODECS);
	assert_int_equal(read_line("UN c 192.0.2.1 4000 A"), E_MODIFIER);
	assert_int_equal(read_line("U c example.com 4000 A"), E_ADDRESS);
	assert_int_equal(read_line("U c 192.0.2.1 65536 A"), E_ADDRESS);
	assert_int_equal(read_line("U c 192.0.2.1 4000 A;65"), E_ARGUMENT);
	assert_int_equal(read_line("U c 192.0.2.1 4000 A /run/n T1%0AT2"), E_ARGUMENT);
	assert_int_equal(read_line("U c 192.0.2.1 4000 A /run/n T1%4"), E_ARGUMENT);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_update_is_read),
		cmocka_unit_test(the_address_tells_its_family),
		cmocka_unit_test(the_words_after_the_tag_are_told_apart),
		cmocka_unit_test(each_fault_has_its_number),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
