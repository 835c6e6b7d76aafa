/* SPDX-License-Identifier: BSD-2-Clause */
/* Two branches of a fork make late offers to one caller, and only one needs converting. */
#include "call_sdp.h"

#define LATE .sip_code = 200

static bool ends_srtp(const char *tag)
{
	return leg_negotiated(call_find_leg(bench_call(), span_of(tag)), 0)->protection;
}

TEST(a_converted_offer_is_answered_after_a_plain_one_has_come)
{
	uint16_t a = offer("browser", "alice", WEB_AUDIO("actpass"), LATE, TO_PHONE);

	offer("phone", "alice", AUDIO(6000), LATE);

	uint16_t browser = answer("browser", "alice", AUDIO(5000));

	assert_has(" UDP/TLS/RTP/SAVPF 0\n");
	assert_has("a=fingerprint:");
	assert_int_equal(relays_to(browser), 5000);
	answer("phone", "alice", AUDIO(5000));
	assert_has(" RTP/AVP 0\n");
	assert_int_equal(relays_to(a), 6000);
}

TEST(a_plain_offer_is_answered_after_a_converted_one_has_come)
{
	uint16_t a = offer("phone", "alice", AUDIO(6000), LATE);

	offer("browser", "alice", WEB_AUDIO("actpass"), LATE, TO_PHONE);
	answer("phone", "alice", AUDIO(5000));
	assert_has(" RTP/AVP 0\n");
	assert_int_equal(relays_to(a), 6000);

	uint16_t browser = answer("browser", "alice", AUDIO(5000));

	assert_has("a=fingerprint:");
	assert_int_equal(relays_to(browser), 5000);
}

TEST(the_relays_key_holds_for_the_offer_that_it_was_in)
{
	offer("plain", "alice", AUDIO(6000), LATE, TO_SDES);

	struct sdes_key offered = *bench_call()->sides[1].local->streams[0].keys;

	offer("secure", "alice", SAVP(7000) CRYPTO(1, KEY_B), LATE, TO_SDES);

	uint16_t plain = answer("plain", "alice", SAVP(5000) CRYPTO(1, KEY_A));

	assert_lacks("a=crypto");
	assert_int_equal(relays_to(plain), 5000);
	assert_memory_equal(call_find_leg(bench_call(), SPAN("alice"))->negotiated->relay_key.key,
			    offered.key, offered.length);
}

TEST(keys_that_were_passed_on_are_answered_from_end_to_end)
{
	const char *alices = SAVP(5000) CRYPTO(1, KEY_A);
	uint16_t a = offer("secure", "alice", SAVP(7000) CRYPTO(1, KEY_B), LATE, TO_SDES);

	assert_has(KEY_B);
	offer("plain", "alice", AUDIO(6000), LATE, TO_SDES);
	answer("secure", "alice", alices);
	assert_has(KEY_A);
	assert_false(ends_srtp("alice") || ends_srtp("secure"));

	/* The key that the relay had offered for the other branch is gone. */
	assert_int_equal(try_answer("plain", "alice", alices), -CALL_INVALID);
	assert_int_equal(relays_to(a), 7000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(a_converted_offer_is_answered_after_a_plain_one_has_come),
		BENCH_TEST(a_plain_offer_is_answered_after_a_converted_one_has_come),
		BENCH_TEST(the_relays_key_holds_for_the_offer_that_it_was_in),
		BENCH_TEST(keys_that_were_passed_on_are_answered_from_end_to_end),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
