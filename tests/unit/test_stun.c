/* SPDX-License-Identifier: BSD-2-Clause */
/* STUN, against the test vectors of RFC 5769. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/ip.h"
#include "crypto/stun.h"
#include "crypto/wire.h"

#define PASSWORD	 "VOkJxbRl1RmTxUk/WvJxBt"
#define FINGERPRINT_SIZE 8

static const __u8 sample[108] = "\x00\x01\x00\x58\x21\x12\xa4\x42"
				"\xb7\xe7\xa7\x01\xbc\x34\xd6\x86\xfa\x87\xdf\xae"
				"\x80\x22\x00\x10STUN test client"
				"\x00\x24\x00\x04\x6e\x00\x01\xff"
				"\x80\x29\x00\x08\x93\x2f\xf9\xb1\x51\x26\x3b\x36"
				"\x00\x06\x00\x09"
				"evtj:h6vY   "
				"\x00\x08\x00\x14\x9a\xea\xa7\x0c\xbf\xd8\xcb\x56"
				"\x78\x1e\xf2\xb5\xb2\xd3\xf2\x49\xc1\xb5\x71\xa2"
				"\x80\x28\x00\x04\xe5\x7a\x3b\xcf";

static bool is_valid(const __u8 *message, size_t length)
{
	struct stun_check check;

	return !stun_parse(message, length, &check) && stun_verify(&check, PASSWORD);
}

static void reads_and_verifies_the_sample(void **state)
{
	struct stun_check check;

	(void)state;
	assert_int_equal(stun_parse(sample, sizeof(sample), &check), 0);
	assert_true(span_is(check.our_ufrag, "evtj") && span_is(check.sender_ufrag, "h6vY"));
	assert_true(check.controlled && !check.nominates && !check.has_unknown);
	assert_true(stun_verify(&check, PASSWORD));
	assert_false(stun_verify(&check, "VOkJxbRl1RmTxUk/WvJxBu"));
}

static void any_changed_bit_or_lost_byte_is_noticed(void **state)
{
	size_t length = sizeof(sample) - FINGERPRINT_SIZE;
	__u8 message[sizeof(sample)];

	(void)state;
	for (size_t cut = 0; cut < sizeof(sample); cut++)
		assert_false(is_valid(sample, cut));
	memcpy(message, sample, sizeof(sample));
	message[sizeof(sample) - 1] ^= 1;
	assert_false(is_valid(message, sizeof(message)));

	/* Without the fingerprint, which anybody can work out. */
	store16(message + 2, length - STUN_HEAD);
	assert_true(is_valid(message, length));
	for (size_t bit = 0; bit < length * 8; bit++) {
		message[bit / 8] ^= 1 << bit % 8;
		assert_false(is_valid(message, length));
		message[bit / 8] ^= 1 << bit % 8;
	}
}

static void a_nomination_added_after_the_signature_is_ignored(void **state)
{
	size_t length = sizeof(sample) - FINGERPRINT_SIZE + 4;
	__u8 message[sizeof(sample)];
	struct stun_check check;

	(void)state;
	memcpy(message, sample, sizeof(sample));
	store32(message + length - 4, 0x00250000);
	store16(message + 2, length - STUN_HEAD);
	assert_int_equal(stun_parse(message, length, &check), 0);
	assert_true(stun_verify(&check, PASSWORD));
	assert_false(check.nominates);
}

static void expect_answer(enum stun_status status, const char *source, __u16 type,
			  const char *attributes, size_t size)
{
	__u8 answer[STUN_ANSWER_MAX];
	struct stun_check check, parsed;
	struct endpoint endpoint;
	size_t length;

	assert_int_equal(endpoint_parse(span_of(source), &endpoint), 0);
	assert_int_equal(stun_parse(sample, sizeof(sample), &check), 0);
	check.unknown = 0x1234;
	length = stun_answer(&check, status, &endpoint, PASSWORD, answer);
	assert_int_equal(length, STUN_HEAD + size + 24 + FINGERPRINT_SIZE);
	assert_int_equal(load16(answer), type);
	assert_memory_equal(answer + 4, sample + 4, 16);
	assert_memory_equal(answer + STUN_HEAD, attributes, size);
	assert_int_equal(stun_parse(answer, length, &parsed), -ENOMSG);
	assert_true(stun_verify(&parsed, PASSWORD));
}

static void answers_are_signed_and_carry_the_address_or_the_error(void **state)
{
	(void)state;
	expect_answer(STUN_SUCCESS, "192.0.2.1:32853", 0x0101,
		      "\x00\x20\x00\x08\x00\x01\xa1\x47\xe1\x12\xa6\x43", 12);
	expect_answer(STUN_SUCCESS, "[2001:db8:1234:5678:11:2233:4455:6677]:32853", 0x0101,
		      "\x00\x20\x00\x14\x00\x02\xa1\x47\x01\x13\xa9\xfa"
		      "\xa5\xd3\xf1\x79\xbc\x25\xf4\xb5\xbe\xd2\xb9\xd9",
		      24);
	expect_answer(STUN_ROLE_CONFLICT, "192.0.2.1:1", 0x0111, "\x00\x09\x00\x04\x00\x00\x04\x57",
		      8);
	expect_answer(STUN_UNKNOWN_ATTRIBUTE, "192.0.2.1:1", 0x0111,
		      "\x00\x09\x00\x04\x00\x00\x04\x14\x00\x0a\x00\x02\x12\x34\x00\x00", 16);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(reads_and_verifies_the_sample),
		cmocka_unit_test(any_changed_bit_or_lost_byte_is_noticed),
		cmocka_unit_test(a_nomination_added_after_the_signature_is_ignored),
		cmocka_unit_test(answers_are_signed_and_carry_the_address_or_the_error),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
