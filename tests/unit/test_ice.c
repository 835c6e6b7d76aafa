/* SPDX-License-Identifier: BSD-2-Clause */
/* However many checks a call has had, a new one may move the latch and a replay may not. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <openssl/hmac.h>

#include "crypto/ice.h"
#include "crypto/wire.h"

#define LATCHED_PORT 1000
#define TWO_HOURS    2880  /* of checks, at one in 2.5 s */
#define REMEMBERED   32768 /* as docs/keys.md says */

static const struct ice_credentials ours = { "relay123", "a password of 24 letters" };

static enum ice_verdict nominate(struct ice *ice, __u32 transaction, __u16 port)
{
	const struct flow_view flow = { .flags = FLOW_SIGNALLED | FLOW_ICE,
					.latched = true,
					.latch.source.port = LATCHED_PORT };
	__u8 check[64] = "\x00\x01\x00\x2c\x21\x12\xa4\x42            "
			 "\x00\x06\x00\x0c"
			 "relay123:her\x00\x25\x00\x00\x00\x08\x00\x14";
	const struct packet packet = { .source.port = port, .length = sizeof(check) };
	__u8 signature[EVP_MAX_MD_SIZE];
	struct ice_result result;

	store32(check + 8, transaction);
	assert_non_null(
		HMAC(EVP_sha1(), ours.password, ICE_PASSWORD_LENGTH, check, 40, signature, NULL));
	memcpy(check + 44, signature, 20);
	ice_check(ice, &flow, &packet, check, &result);
	return result.verdict;
}

static void the_record_of_checks_does_not_wear_out(void **state)
{
	const __u32 ages[] = { TWO_HOURS, REMEMBERED + TWO_HOURS };
	struct ice *ice = NULL;
	__u32 sent = 0;

	(void)state;
	assert_int_equal(ice_set(&ice, &(struct flow_keys){ .ice = &ours }), 0);
	for (size_t i = 0; i < ARRAY_SIZE(ages); i++) {
		int moved = 0;

		while (sent < ages[i])
			assert_int_equal(nominate(ice, sent++, LATCHED_PORT), ICE_PROVEN);
		for (int n = 0; n < 100; n++)
			moved += nominate(ice, sent++, LATCHED_PORT + 1) == ICE_PROVEN;
		/* Two ids have one hash once in 2^32, and the hash's key is random. */
		assert_in_range(moved, 99, 100);
		for (__u32 old = sent > REMEMBERED ? sent - REMEMBERED : 0; old < sent; old += 97)
			assert_int_equal(nominate(ice, old, LATCHED_PORT + 2), ICE_IN_ORDER);
	}
	ice_close(ice);
}

int main(void)
{
	const struct CMUnitTest tests[] = { cmocka_unit_test(
		the_record_of_checks_does_not_wear_out) };

	return cmocka_run_group_tests(tests, NULL, NULL);
}
