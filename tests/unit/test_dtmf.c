/* SPDX-License-Identifier: BSD-2-Clause */
/* Each key that is pressed is found once, whatever the network does to its packets. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

#include "observe/dtmf.h"

#define END    0x80
#define MARKER 0x100

static struct dtmf dtmf;
static char told[200];

static void note(struct dtmf_digit digit)
{
	size_t length = strlen(told);

	snprintf(told + length, sizeof(told) - length, "%c:%u ", digit.key, digit.duration_ms);
}

static void take(const __u8 *packet, size_t length, __u32 rate)
{
	struct dtmf_digit digits[2];
	size_t count = dtmf_take(&dtmf, packet, length, rate, digits);

	for (size_t i = 0; i < count; i++)
		note(digits[i]);
}

static void send_event(__u8 event, __u32 timestamp, __u16 ticks, unsigned int flags)
{
	const __be32 words[] = { bpf_htonl(0x80650000 | (flags & MARKER) << 15),
				 bpf_htonl(timestamp), 7,
				 bpf_htonl((__u32)event << 24 | (flags & END) << 16 | ticks) };

	take((const __u8 *)words, sizeof(words), 8000);
}

static void assert_told(const char *expected)
{
	struct dtmf_digit digit;

	if (dtmf_finish(&dtmf, &digit))
		note(digit);
	assert_string_equal(told, expected);
	dtmf = (struct dtmf){ 0 };
	told[0] = '\0';
}

static void test_one_key_pressed_twice_under_every_pattern_of_loss(void **state)
{
	(void)state;
	for (unsigned int arrives = 0; arrives < 1 << 10; arrives++) {
		char expected[40] = "";

		for (unsigned int press = 0; press < 2; press++) {
			unsigned int mine = arrives >> press * 5 & 31;

			for (unsigned int i = 0; i < 5; i++)
				if (mine >> i & 1)
					send_event(11, 0xfffffc00 + press * 1600,
						   i < 2 ? 400 * (i + 1) : 960,
						   i == 0  ? MARKER
						   : i < 2 ? 0
							   : END);
			if (mine)
				snprintf(expected + strlen(expected), 20, "#:%d ",
					 mine > 3   ? 120
					 : mine > 1 ? 100
						    : 50);
		}
		assert_told(expected);
	}
}

static void test_late_and_repeated_packets_are_no_new_digit(void **state)
{
	struct dtmf_digit digit;

	(void)state;
	send_event(1, 0, 800, END);
	send_event(1, 0, 160, MARKER);
	send_event(15, 2000, 160, MARKER);
	send_event(1, 0, 800, END);
	assert_string_equal(told, "1:100 ");
	assert_true(dtmf_finish(&dtmf, &digit));
	send_event(15, 2000, 800, END);
	assert_told("1:100 ");
}

static void test_a_long_press_is_one_digit(void **state)
{
	(void)state;
	send_event(5, 100, 160, MARKER);
	send_event(5, 100 + 0xffff, 160, 0);
	send_event(5, 100, 0xffff, 0);
	send_event(5, 100 + 0xffff, 14465, END);
	assert_told("5:10000 ");
}

static void test_only_a_payload_of_one_key_counts(void **state)
{
	/* This has a CSRC, an extension of one word, and four bytes of padding. */
	__u8 full[32] = {
		0xb1, 101, [16] = 0xbe, 0xde, 0, 1, [24] = 10, END, 0x12, 0xc0, [31] = 4
	};
	const __u8 tagged[26] = { 0x80, 101, [12] = 1, END, 3, 0x20 };

	(void)state;
	for (size_t length = 0; length < 28; length++)
		take(full, length, 48000);
	take(tagged, sizeof(tagged), 8000);
	send_event(16, 0, 800, END);
	assert_told("");
	take(full, sizeof(full), 48000);
	assert_told("*:100 ");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_one_key_pressed_twice_under_every_pattern_of_loss),
		cmocka_unit_test(test_late_and_repeated_packets_are_no_new_digit),
		cmocka_unit_test(test_a_long_press_is_one_digit),
		cmocka_unit_test(test_only_a_payload_of_one_key_counts),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
