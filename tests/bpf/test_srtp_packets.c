/* SPDX-License-Identifier: BSD-2-Clause */
/* What each path makes of good and bad packets in a converted call, against libsrtp2. */
#include <openssl/crypto.h>

#include "crypto/srtp/fast_keys.h"
#include "secure.h"

#define LONGEST 1442 /* with a tag, it fills an IPv6 frame */

/* RFC 3711, appendix B.2: the keystream is what silence becomes. */
static void test_xdp_makes_the_rfcs_keystream(void **state)
{
	struct transform transform = { .suite = suite_find(CM_80), .rtp.cipher.length = 16 };
	struct media silence = { 12 + 48, { 0x80 } };
	__u8 right[48];
	struct outcome outcome;
	__u16 number;

	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	phone_is_heard(&alice, 0, 1);
	OPENSSL_hexstr2buf_ex(transform.rtp.cipher.bytes, 16, NULL,
			      "2B7E151628AED2A6ABF7158809CF4F3C", 0);
	OPENSSL_hexstr2buf_ex(transform.rtp.salt, 14, NULL, "F0F1F2F3F4F5F6F7F8F9FAFBFCFD", 0);
	OPENSSL_hexstr2buf_ex(right, sizeof(right), NULL,
			      "E03EAD0935C95E80E166B16DD92B4EB4D23513162B02D0F72A43A2FE4A5F97AB"
			      "41E95B3BB0A2E8DD477901E4FCA894C0",
			      0);
	number = rig_row(&rig.b)->cold->state.party.srtp.out;
	fast_keys_make(&transform, &rig.srtp.keys[number]);
	outcome = phone_send_raw(&alice, &silence);
	assert_int_equal(outcome.path, BY_XDP);
	assert_memory_equal(outcome.sent.bytes + 12, right, sizeof(right));
}

/* Sends every length on three SSRCs, through rollovers, with a packet now and then held back. */
static void talk(const struct phone *from, const struct phone *to, bool fast, size_t step)
{
	__u32 index[3] = { 65000, 7, 30000 };
	struct media late = { 0 }, late_plain;
	size_t by_xdp = 0, count = 0;

	for (__u32 ssrc = 0; ssrc < ARRAY_SIZE(index); ssrc++)
		phone_is_heard(from, ssrc, index[ssrc]);
	for (size_t length = 12; length <= LONGEST; length += step, count++) {
		__u32 ssrc = some_number(ARRAY_SIZE(index));
		struct media plain, wire;

		index[ssrc] += late.length || some_number(4) ? 1 + some_number(20)
							     : some_number(30000) + 1;
		plain = some_rtp(ssrc, index[ssrc], length);
		wire = phone_protect(from, &plain);
		if (!late.length && length + step <= LONGEST && !some_number(8)) {
			phone_is_heard(from, ssrc, ++index[ssrc]);
			late = wire;
			late_plain = plain;
			continue;
		}
		for (; wire.length; wire = late, plain = late_plain, late.length = 0) {
			struct outcome outcome = phone_send_raw(from, &wire);

			if (to->receiver)
				outcome.sent = srtp_party_unprotect(to->receiver, &outcome.sent);
			assert_true(media_equal(&outcome.sent, &plain));
			by_xdp += outcome.path == BY_XDP;
		}
	}
	assert_true((index[0] | index[1] | index[2]) >> 16 > 0);
	assert_int_equal(by_xdp, fast ? count : 0);
}

static void test_every_length_agrees_with_libsrtp2(void **state)
{
	const char *const pairs[][2] = { { CM_80, NULL }, { CM_32, CM_80 }, { NULL, CM_32 } };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(pairs) * 2; i++) {
		secure_call(pairs[i / 2][0], pairs[i / 2][1], AF_INET, AF_INET);
		arrivals.bypass_xdp = i % 2;
		talk(&alice, &bob, !arrivals.bypass_xdp, 1);
		talk(&bob, &alice, !arrivals.bypass_xdp, 1);
	}
}

static void test_each_family_mode_and_checksum_is_converted(void **state)
{
	(void)state;
	for (int i = 0; i < 4 * RIG_MODES * 3; i++) {
		int family_a = i & 1 ? AF_INET6 : AF_INET, family_b = i & 2 ? AF_INET6 : AF_INET;

		secure_call(CM_80, NULL, family_a, family_b);
		rig.mode = XDP_MODE_NATIVE + i / 4 % RIG_MODES;
		arrivals.checksum = i / 4 / RIG_MODES;
		if (arrivals.checksum != SUM_ZERO || family_a == AF_INET)
			talk(&alice, &bob, true, 11);
		if (arrivals.checksum != SUM_ZERO || family_b == AF_INET)
			talk(&bob, &alice, true, 11);
	}
}

static void test_other_suites_and_srtcp_take_the_socket_path(void **state)
{
	const char *const suites[] = { "AEAD_AES_128_GCM", "AEAD_AES_256_GCM",
				       "AES_256_CM_HMAC_SHA1_80", CM_32 };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(suites); i++) {
		secure_call(suites[i], CM_80, AF_INET, AF_INET);
		talk(&alice, &bob, suite_is_fast(suites[i]), 11);
		talk(&bob, &alice, suite_is_fast(suites[i]), 11);
		for (int n = 0; n < 8; n++) {
			const struct phone *from = n % 2 ? &alice : &bob;
			struct media plain = some_rtcp(n / 4, 8 + 4 * n), heard;
			enum path path;

			heard = phone_say(from, &plain, &path);
			assert_true(media_equal(&heard, &plain));
			assert_int_equal(path, BY_AGENT);
		}
	}
}

static void test_forged_and_replayed_packets_are_dropped_and_move_nothing(void **state)
{
	(void)state;
	for (int bypass = 0; bypass < 2; bypass++) {
		struct media plain = some_rtp(1, 1001, 60), report = some_rtcp(1, 32), wire, bad;
		struct row_copy before;

		secure_call(CM_80, NULL, AF_INET, AF_INET);
		arrivals.bypass_xdp = bypass;
		phone_is_heard(&alice, 1, 1000);
		wire = phone_protect(&alice, &plain);
		before = rig_copy(&rig.a);
		for (size_t bit = 32; bit < wire.length * 8; bit++) {
			bad = wire;
			bad.bytes[bit / 8] ^= 1 << bit % 8;
			assert_int_equal(phone_is_dropped(&alice, &bad, REASON_KEY_FAILED),
					 bypass || bit / 32 == 2 ? BY_AGENT : BY_XDP);
		}
		for (bad = wire; --bad.length >= 12;)
			assert_int_equal(phone_send_raw(&alice, &bad).sent.length, 0);
		phone_is_dropped(&alice, &plain, REASON_KEY_FAILED);
		assert_memory_equal(&before.hot, rig_row(&rig.a)->hot, sizeof(before.hot));

		assert_int_equal(phone_send_raw(&alice, &wire).sent.length, plain.length);
		assert_int_equal(phone_is_dropped(&alice, &wire, REASON_REPLAYED), bypass);
		arrivals.bypass_xdp = !bypass;
		phone_is_dropped(&alice, &wire, REASON_REPLAYED);
		phone_is_heard(&alice, 1, 3000);
		phone_is_dropped(&alice, &wire, REASON_REPLAYED);

		wire = phone_protect(&alice, &report);
		assert_int_equal(phone_send_raw(&alice, &wire).sent.length, report.length);
		phone_is_dropped(&alice, &wire, REASON_REPLAYED);
		wire.bytes[9] ^= 1;
		phone_is_dropped(&alice, &wire, REASON_KEY_FAILED);
	}
}

static void test_damaged_rtp_is_not_signed(void **state)
{
	struct media plain = some_rtp(1, 2, 172);

	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	phone_is_heard(&alice, 1, 1);
	arrivals.checksum = SUM_WRONG;
	phone_is_dropped(&alice, &plain, REASON_DAMAGED);
	arrivals.checksum = SUM_RIGHT;
	phone_is_heard(&alice, 1, 2);
}

static void test_a_blocked_party_is_checked_before_it_counts(void **state)
{
	struct media plain = some_rtp(1, 2, 172), wire;

	(void)state;
	secure_call(CM_80, NULL, AF_INET, AF_INET);
	phone_is_heard(&alice, 1, 1);
	rig.a.terms.mute = REASON_BLOCKED;
	rig_apply(&rig.a, EXCHANGE_NONE);
	wire = phone_protect(&alice, &plain);
	phone_is_dropped(&alice, &plain, REASON_KEY_FAILED);
	assert_int_equal(phone_is_dropped(&alice, &wire, REASON_BLOCKED), BY_XDP);
	phone_is_dropped(&alice, &wire, REASON_REPLAYED);
}

#define TEST(name) cmocka_unit_test_teardown(name, secure_hang_up)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(test_xdp_makes_the_rfcs_keystream),
		TEST(test_every_length_agrees_with_libsrtp2),
		TEST(test_each_family_mode_and_checksum_is_converted),
		TEST(test_other_suites_and_srtcp_take_the_socket_path),
		TEST(test_forged_and_replayed_packets_are_dropped_and_move_nothing),
		TEST(test_damaged_rtp_is_not_signed),
		TEST(test_a_blocked_party_is_checked_before_it_counts),
	};

	seed_numbers(3711);
	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
