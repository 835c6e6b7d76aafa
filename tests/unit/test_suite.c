/* SPDX-License-Identifier: BSD-2-Clause */
/* A packet that is too short for its header, MKI and tag fails its key check, in every suite. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "crypto/srtp/transform.h"

static void check_each_length(const struct sdes_key *key, __u8 first_byte)
{
	for (size_t length = 1; length <= 40U + key->mki_length; length++) {
		__u8 *packet = calloc(1, length);

		/* The key's MKI is 1, and is put where each suite looks for it. */
		packet[length - 1] = 1;
		if (length > 10)
			packet[length - 11] = 1;
		packet[0] = first_byte;
		assert_false(transform_verify_rtp(key, packet, length, 0));
		assert_false(transform_verify_rtcp(key, packet, length));
		free(packet);
	}
}

static void short_packets_fail(void **state)
{
	struct sdes_key keys[] = {
		{ .suite = "AEAD_AES_128_GCM", .length = 28, .mki = 1 },
		{ .suite = "AEAD_AES_256_GCM", .length = 44, .mki = 1 },
		{ .suite = "AES_CM_128_HMAC_SHA1_80", .length = 30, .mki = 1 },
		{ .suite = "AES_256_CM_HMAC_SHA1_32", .length = 46, .mki = 1 },
	};
	const __u8 mki_lengths[] = { 0, 1, 4, 128 };

	(void)state;
	for (size_t k = 0; k < ARRAY_SIZE(keys); k++) {
		for (size_t m = 0; m < ARRAY_SIZE(mki_lengths); m++) {
			keys[k].mki_length = mki_lengths[m];
			assert_null(suite_obstacle(&keys[k]));
			check_each_length(&keys[k], 0x80);
			check_each_length(&keys[k], 0x92); /* two CSRCs and an extension */
		}
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = { cmocka_unit_test(short_packets_fail) };

	return cmocka_run_group_tests(tests, NULL, NULL);
}
