/* SPDX-License-Identifier: BSD-2-Clause */
/* What later exchanges, and forks, make of a call whose SRTP ends at the relay. */
#include "call_sdp.h"

#define FAX(port) "m=image " #port " udptl t38\n"

TEST(a_plain_branch_that_is_turned_back_to_sends_no_plaintext)
{
	const char *keyed = SAVP(4000) CRYPTO(1, KEY_A);
	uint16_t plain = offer("alice", "", keyed, TO_PHONE, .via_branch = SPAN("1"));

	offer("alice", "", keyed, .via_branch = SPAN("2"));
	answer("alice", "plain", AUDIO(6000), .via_branch = SPAN("1"));
	answer("alice", "secure", SAVP(5000) CRYPTO(1, KEY_B), .via_branch = SPAN("2"));
	assert_int_equal(bench_delete("alice", "secure", "2", 0), 0);
	assert_int_equal(relays_to(plain), 0);
	answer("alice", "plain", AUDIO(6000), .via_branch = SPAN("1"));
	assert_int_equal(relays_to(plain), 4000);
}

TEST(an_offer_to_convert_changes_nothing_until_it_is_answered)
{
	uint16_t b = offer("alice", "", SAVP(4000) CRYPTO(1, KEY_A));

	answer("alice", "bob", SAVP(5000) CRYPTO(1, KEY_B));

	unsigned int flags = state_at(b).flags;

	offer("alice", "bob", SAVP(4000) CRYPTO(1, KEY_A), TO_PHONE);
	assert_int_equal(state_at(b).flags, flags);
	assert_int_equal(relays_to(b), 4000);
}

TEST(conversion_that_was_asked_for_resumes_after_a_fax)
{
	offer("alice", "", SAVP(4000) CRYPTO(1, KEY_A),
	      .receiver = { .flags = CHOICE_CONVERT, .barred_keyings = KEYING_DTLS });
	answer("alice", "bob", SAVP(5000) CRYPTO(1, KEY_B));
	offer("bob", "alice", FAX(5000));
	answer("bob", "alice", FAX(4000));
	offer("bob", "alice", SAVP(5000) CRYPTO(1, KEY_B));
	assert_has("a=crypto:1 ");
	assert_lacks(KEY_B);
}

TEST(a_stream_that_the_phone_adds_suits_the_browser_that_called)
{
	offer("alice", "", WEB_AUDIO("actpass"), TO_PHONE);
	answer("alice", "bob", AUDIO(5000));
	offer("bob", "alice", AUDIO(5000) VIDEO(5002));
	assert_has(" UDP/TLS/RTP/SAVPF 96\n");
	assert_int_equal(bench.plan.streams[1].ice, ICE_LITE);
	assert_true(stream_offers_mux(&bench.plan.streams[1]));
}

TEST(an_answer_that_asks_for_srtp_late_accepts_no_stream_that_stays_silent)
{
	offer("alice", "", SAVP(4000) CRYPTO(1, KEY_A) SAVP(4002) CRYPTO(1, KEY_C));
	answer("alice", "bob", AUDIO(5000) SAVP(5002) CRYPTO(1, KEY_B), .receiver.profile = SECURE);
	assert_int_equal(bench.plan.streams[0].state, STREAM_OPEN);
	assert_int_equal(bench.plan.streams[1].state, STREAM_DECLINED);
}

TEST(a_bundle_carries_no_stream_whose_answer_takes_an_earlier_ones_payload_type)
{
	offer("alice", "", "a=group:BUNDLE a v\n" WEB_AUDIO("actpass") WEB_VIDEO(4002, "v"),
	      TO_PHONE);

	uint16_t bundle = answer("alice", "bob", "m=audio 5000 RTP/AVP 0 96\n" VIDEO(5002));

	assert_int_equal(relays_to(bundle), 5000);
	assert_has("m=video 0 ");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(a_plain_branch_that_is_turned_back_to_sends_no_plaintext),
		BENCH_TEST(an_offer_to_convert_changes_nothing_until_it_is_answered),
		BENCH_TEST(conversion_that_was_asked_for_resumes_after_a_fax),
		BENCH_TEST(a_stream_that_the_phone_adds_suits_the_browser_that_called),
		BENCH_TEST(an_answer_that_asks_for_srtp_late_accepts_no_stream_that_stays_silent),
		BENCH_TEST(
			a_bundle_carries_no_stream_whose_answer_takes_an_earlier_ones_payload_type),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
