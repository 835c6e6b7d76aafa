/* SPDX-License-Identifier: BSD-2-Clause */
/* One packet under one key: the RFC's vectors, and libsrtp2's bytes for each suite and length. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <openssl/crypto.h>

#include "crypto/srtp/transform.h"
#include "portable.h"
#include "srtp_party.h"

static void read_hex(__u8 *bytes, const char *hex)
{
	assert_true(OPENSSL_hexstr2buf_ex(bytes, strlen(hex) / 2, NULL, hex, 0));
}

static void assert_hex(const __u8 *bytes, const char *hex)
{
	__u8 right[64];

	read_hex(right, hex);
	assert_memory_equal(bytes, right, strlen(hex) / 2);
}

/* RFC 3711, appendix B.3. */
static void derives_the_rfcs_session_keys(void **state)
{
	struct sdes_key key = { .suite = "AES_CM_128_HMAC_SHA1_80", .length = 30 };
	struct transform transform;

	(void)state;
	read_hex(key.key, "E1F97A0D3E018BE0D64FA32C06DE41390EC675AD498AFEEBB6960B3AABE6");
	assert_true(transform_init(&transform, &key));
	assert_hex(transform.rtp.cipher.bytes, "C61E7A93744F39EE10734AFE3FF7A087");
	assert_hex(transform.rtp.salt, "30CBBC08863D8C85D49DB34A9AE1");
	assert_hex(transform.rtp.auth, "CEBE321F6FF7716B6FD4AB49AF256A156D38BAA4");
}

/* RFC 3711, appendix B.2. */
static void makes_the_rfcs_keystream(void **state)
{
	struct transform transform = { .suite = suite_find("AES_CM_128_HMAC_SHA1_80"),
				       .rtp = { .cipher.length = 16, .encrypts = true } };
	__u8 packet[12 + 48 + SRTP_MAX_GROWTH] = { 0x80 };

	(void)state;
	read_hex(transform.rtp.cipher.bytes, "2B7E151628AED2A6ABF7158809CF4F3C");
	read_hex(transform.rtp.salt, "F0F1F2F3F4F5F6F7F8F9FAFBFCFD");
	assert_int_equal(transform_seal_rtp(&transform, packet, 12 + 48, 0), 12 + 48 + 10);
	assert_hex(packet + 12, "E03EAD0935C95E80E166B16DD92B4EB4D23513162B02D0F72A43A2FE4A5F97AB"
				"41E95B3BB0A2E8DD477901E4FCA894C0");
}

static size_t open_either(const struct transform *transform, const struct media *secure, bool rtcp,
			  __u64 index, struct media *plain)
{
	__u32 own;

	plain->length = rtcp ? transform_open_rtcp(transform, secure->bytes, secure->length, &own,
						   plain->bytes)
			     : transform_open_rtp(transform, secure->bytes, secure->length, index,
						  plain->bytes);
	return plain->length;
}

static void compare(const struct transform *transform, struct srtp_party *party,
		    const struct media *plain, bool rtcp, __u64 index)
{
	struct media right = srtp_party_protect(party, plain), ours = *plain, opened;

	ours.length = rtcp ? transform_seal_rtcp(transform, ours.bytes, ours.length, index)
			   : transform_seal_rtp(transform, ours.bytes, ours.length, index);
	assert_true(media_equal(&ours, &right));
	open_either(transform, &right, rtcp, index, &opened);
	assert_true(media_equal(&opened, plain));
	right.bytes[some_number(right.length)] ^= 1 << some_number(8);
	assert_int_equal(open_either(transform, &right, rtcp, index, &opened), 0);
}

static void compare_each_length(const struct sdes_key *key, size_t longest)
{
	struct srtp_party *party = srtp_party_open(key, true);
	struct transform transform;
	__u64 index = 0;

	assert_true(transform_init(&transform, key));
	for (size_t length = 12; length <= longest; length++) {
		struct media rtp, rtcp = some_rtcp(7, length - 4);

		index += 1 + some_number(2000);
		rtp = some_rtp(7, index, length);
		compare(&transform, party, &rtp, false, index);
		compare(&transform, party, &rtcp, true, length - 11);
	}
	assert_true(index >> 16 > 0);
	srtp_party_close(party);
}

static void agrees_with_libsrtp2(void **state)
{
	static const char *const suites[] = { "AES_CM_128_HMAC_SHA1_80", "AES_CM_128_HMAC_SHA1_32",
					      "AES_256_CM_HMAC_SHA1_80", "AES_256_CM_HMAC_SHA1_32",
					      "AEAD_AES_128_GCM",	 "AEAD_AES_256_GCM" };

	(void)state;
	seed_numbers(3711);
	for (size_t i = 0; i < ARRAY_SIZE(suites); i++) {
		struct sdes_key key = some_key(suites[i], 0);

		compare_each_length(&key, 1472);
		key = some_key(suites[i], 1 + some_number(8));
		compare_each_length(&key, 150);
		key.srtcp_unencrypted = true;
		key.srtp_unencrypted = !suite_find(key.suite)->aead;
		compare_each_length(&key, 150);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(derives_the_rfcs_session_keys),
		cmocka_unit_test(makes_the_rfcs_keystream),
		cmocka_unit_test(agrees_with_libsrtp2),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
