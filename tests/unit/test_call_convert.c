/* SPDX-License-Identifier: BSD-2-Clause */
/* The SDP that each party gets when SRTP ends at the relay, and when it passes end to end. */
#include <stdio.h>

#include "call_sdp.h"

static const struct negotiated *with(const char *tag, size_t index)
{
	return leg_negotiated(call_find_leg(bench_call(), span_of(tag)), index);
}

static struct side_choices webrtc(void)
{
	struct side_choices choices = { 0 };

	choices_for_webrtc(&choices);
	return choices;
}

TEST(keys_pass_where_nothing_asks_for_a_change)
{
	offer("alice", "", SAVP(4000) CRYPTO(1, KEY_A), .receiver.profile = SECURE);
	assert_has(KEY_A);
	answer("alice", "bob", SAVP(5000) CRYPTO(1, KEY_B));
	assert_has(KEY_B);
	assert_false(with("alice", 0)->protection || with("bob", 0)->protection);
}

TEST(a_profile_changes_without_conversion)
{
	offer("alice", "",
	      "m=audio 4000 RTP/AVPF 0\na=rtcp-fb:* nack\n" CRYPTO(1, KEY_A) DTLS("AA", "actpass"),
	      .receiver = { .profile = AVP, .barred_keyings = KEYING_SDES });
	assert_has(" RTP/AVP 0\n");
	assert_has(DIGEST("AA"));
	assert_lacks("rtcp-fb");
	assert_lacks("a=crypto");
	answer("alice", "bob", AUDIO(5000));
	assert_has(" RTP/AVPF 0\n");
	offer("bob", "alice", AUDIO(5000));
	assert_has(" RTP/AVPF 0\n");
}

TEST(an_sdes_phone_faces_a_plain_one)
{
	const char *keys =
		SAVP(4000) "a=crypto:1 AEAD_AES_128_GCM inline:" KEY_GCM "\n" CRYPTO(2, KEY_A);
	uint16_t b = offer("alice", "", keys, TO_PHONE);
	char first[sizeof(bench.sdp)];

	assert_has(" RTP/AVP 0\n");
	assert_lacks("a=crypto");
	answer("alice", "bob", AUDIO(5000));
	assert_has(" RTP/SAVP 0\na=crypto:2 AES_CM_128_HMAC_SHA1_80 inline:");
	assert_lacks(KEY_A);
	assert_int_equal(relays_to(b), 4000);
	memcpy(first, bench.sdp, sizeof(first));

	/* A refresh from either side, with no choices, changes no key. */
	offer("alice", "bob", keys);
	assert_lacks("SAVP");
	answer("alice", "bob", AUDIO(5000));
	assert_string_equal(bench.sdp, first);
	offer("bob", "alice", AUDIO(5000));
	assert_string_equal(bench.sdp, first);
	answer("bob", "alice", SAVP(4000) CRYPTO(2, KEY_B));
	assert_lacks("a=crypto");
	assert_int_equal(with("alice", 0)->protection, PROTECTION_SDES);
}

TEST(an_answer_must_take_up_the_protection)
{
	uint16_t b = offer("alice", "", AUDIO(4000), .receiver.profile = SECURE);

	assert_has("a=crypto:1 AES_CM_128_HMAC_SHA1_80");
	assert_has("a=setup:actpass\na=fingerprint:sha-256 ");
	assert_int_equal(try_answer("alice", "bob", AUDIO(5000)), -CALL_INVALID);
	assert_int_equal(try_answer("alice", "bob", SAVP(5000) CRYPTO(3, KEY_B)), -CALL_INVALID);
	assert_int_equal(relays_to(b), 0);
	answer("alice", "bob", SAVP(5000) CRYPTO(1, KEY_B));
	assert_has(" RTP/AVP 0\n");
	assert_lacks(KEY_B);
}

TEST(an_offer_that_cannot_be_keyed_is_refused)
{
	assert_int_equal(
		try_offer("alice", "", SAVP(4000) "a=crypto:1 F8_128 inline:" KEY_A "\n", TO_PHONE),
		-CALL_INVALID);
	assert_int_equal(try_offer("alice", "", AUDIO(4000),
				   .receiver = { .profile = SECURE,
						 .barred_keyings = KEYING_SDES | KEYING_DTLS }),
			 -CALL_INVALID);
	assert_null(bench_call());
}

TEST(suites_are_chosen_and_ordered)
{
	struct side_choices choices = { .profile = SECURE, .barred_suites = 1 << 2 };

	choices_prefer_suite(&choices, suite_number(SPAN("AEAD_AES_256_GCM")));
	offer("alice", "", AUDIO(4000), .receiver = choices);
	assert_has("a=crypto:1 AEAD_AES_256_GCM");
	assert_has("a=crypto:2 AES_CM_128_HMAC_SHA1_80");
	assert_lacks("AES_CM_128_HMAC_SHA1_32");
}

TEST(a_bundle_faces_separate_streams)
{
	const char *browser = "a=group:BUNDLE a v w d\n" WEB_AUDIO("actpass") WEB_VIDEO(4002, "v")
		WEB_VIDEO(4006, "w") WEB_DATA;
	const char *phone = AUDIO(5000) VIDEO(5002) VIDEO(0) "m=application 0 UDP/DTLS/SCTP x\n";
	uint16_t audio = offer("alice", "", browser, TO_PHONE);
	uint16_t video = bench.plan.streams[1].rtp.port;
	__u32 association;

	assert_true(video && video != audio);
	assert_has("m=video 0 ");
	assert_has("m=application 0 ");
	assert_lacks("BUNDLE");
	assert_lacks("fingerprint");
	assert_lacks("a=ice-");

	uint16_t bundle = answer("alice", "bob", phone);

	assert_has("a=group:BUNDLE a v\n");
	assert_has("a=mid:d\n");
	assert_has("a=setup:active\n");
	assert_int_equal(bench.plan.streams[1].rtp.port, bundle);
	assert_true(with("alice", 0)->muxed && !with("bob", 0)->muxed);
	assert_int_equal(relays_to(bundle), 5000);
	assert_int_equal(state_at(video).peer, state_at(audio).peer);
	assert_int_equal(pairs_in_use(), 3);
	association = with("alice", 0)->association;

	/* The phone's re-offer keeps the browser's bundle, mids and DTLS association. */
	assert_int_equal(offer("bob", "alice", phone), bundle);
	assert_has("a=group:BUNDLE a v\n");
	assert_has(" UDP/TLS/RTP/SAVPF 96\n");
	assert_has("a=rtcp-mux\n");
	assert_lacks("a=crypto");
	answer("bob", "alice",
	       "a=group:BUNDLE a v\n" WEB_AUDIO("passive") WEB_VIDEO(4000, "v")
		       VIDEO(0) "m=application 0 x x\n");
	assert_lacks("a=ice-");
	assert_int_equal(bench.plan.streams[1].rtp.port, video);
	assert_int_equal(with("alice", 0)->association, association);
	offer("alice", "bob", browser);
	assert_lacks("a=ice-");
	assert_false(bench.plan.streams[0].mux);
}

TEST(a_bundle_is_offered_no_payload_type_twice)
{
	const char *clashing = "m=audio 5000 RTP/AVP 0 96\na=rtpmap:96 opus/48000/2\n" VIDEO(5002);
	struct error warning = { 0 };

	offer("alice", "", "a=group:BUNDLE a v\n" WEB_AUDIO("actpass") WEB_VIDEO(4002, "v"),
	      TO_PHONE);
	answer("alice", "bob", AUDIO(5000) VIDEO(5002));

	uint16_t bundle = offer("bob", "alice", clashing, .warning = &warning);

	assert_has("a=group:BUNDLE a\n");
	assert_has("m=video 0 ");
	assert_non_null(strstr(warning.text, "payload type"));
	answer("bob", "alice", "a=group:BUNDLE a\n" WEB_AUDIO("passive") VIDEO(0));
	assert_int_equal(relays_to(bundle), 5000);
}

TEST(a_browser_is_called)
{
	offer("alice", "", AUDIO(4000), .receiver = webrtc());
	assert_has(" UDP/TLS/RTP/SAVPF 0\n");
	assert_has("a=rtcp-mux-only\na=mid:1\na=setup:actpass\n");
	assert_has("a=candidate:");
	assert_lacks("a=crypto");
	answer("alice", "bob", "m=audio 9 UDP/TLS/RTP/SAVPF 0\n" WEB("active", "1"));
	assert_lacks("a=mid");
	assert_lacks("a=setup");
	assert_false(with("bob", 0)->connects);

	__u32 association = with("bob", 0)->association;

	/* Its re-offer keeps our role. One with another certificate calls for a new handshake. */
	offer("bob", "alice", "m=audio 9 UDP/TLS/RTP/SAVPF 0\n" WEB("actpass", "1"));
	assert_lacks("a=ice-");
	answer("bob", "alice", AUDIO(4000));
	assert_has("a=mid:1\na=setup:passive\n");
	assert_int_equal(with("bob", 0)->association, association);
	offer("bob", "alice",
	      "m=audio 9 UDP/TLS/RTP/SAVPF 0\n" MUX ICE("brow") DTLS("BB", "actpass"));
	assert_int_equal(with("bob", 0)->association, association);
	answer("bob", "alice", AUDIO(4000));
	assert_int_not_equal(with("bob", 0)->association, association);
}

TEST(a_phone_without_ice_begins_the_handshake)
{
	offer("alice", "", "m=audio 4000 UDP/TLS/RTP/SAVP 0\n" DTLS("AA", "actpass"), TO_SDES);
	assert_has(" RTP/SAVP 0\n");
	assert_lacks("fingerprint");
	answer("alice", "bob", SAVP(5000) CRYPTO(1, KEY_B));
	assert_has("a=setup:passive\n");
	assert_lacks("a=crypto");
}

TEST(branches_with_other_profiles_get_their_own_ports)
{
	uint16_t web = offer("alice", "", AUDIO(4000), .receiver = webrtc());
	uint16_t phone = offer("alice", "", AUDIO(4000), TO_PHONE);

	assert_int_not_equal(web, phone);
	answer("alice", "browser", "m=audio 9 UDP/TLS/RTP/SAVPF 0\n" WEB("active", "1"));
	assert_int_equal(relays_to(web), 4000);
	answer("alice", "phone", AUDIO(5000));
	assert_int_equal(relays_to(phone), 4000);
	assert_int_equal(relays_to(web), 0);
}

TEST(a_plain_branch_is_not_joined_to_keys_that_pass)
{
	const char *keyed = SAVP(4000) CRYPTO(1, KEY_A);
	uint16_t secure = offer("alice", "", keyed, .via_branch = SPAN("1"));

	offer("alice", "", keyed, TO_PHONE, .via_branch = SPAN("2"));
	answer("alice", "secure", SAVP(5000) CRYPTO(1, KEY_B), .via_branch = SPAN("1"));

	uint16_t a = answer("alice", "plain", AUDIO(6000), .via_branch = SPAN("2"));

	/* Alice's SRTP ends at the relay until the other branch answers again. */
	assert_int_equal(bench_delete("alice", "plain", "2", 0), 0);
	assert_int_equal(relays_to(a), 0);
	answer("alice", "secure", SAVP(5000) CRYPTO(1, KEY_B), .via_branch = SPAN("1"));
	assert_int_equal(relays_to(secure), 4000);
}

TEST(optional_srtp_is_offered_and_accepted)
{
	offer("alice", "", AUDIO(4000) CRYPTO(1, KEY_A), .sender.flags = CHOICE_ACCEPT_OSRTP,
	      .receiver.flags = CHOICE_OFFER_OSRTP);
	assert_has(" RTP/AVP 0\na=crypto:1 ");
	assert_lacks(KEY_A);
	answer("alice", "bob", AUDIO(5000));
	assert_has(" RTP/AVP 0\na=crypto:1 ");
	assert_true(with("alice", 0)->protection && !with("bob", 0)->protection);
}

TEST(an_answer_can_ask_for_srtp_toward_the_offerer)
{
	offer("alice", "", SAVP(4000) CRYPTO(1, KEY_A));
	answer("alice", "bob", AUDIO(5000), .receiver.profile = SECURE);
	assert_has(" RTP/SAVP 0\na=crypto:1 ");
	offer("alice", "bob", SAVP(4000) CRYPTO(1, KEY_A));
	assert_lacks("SAVP");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(keys_pass_where_nothing_asks_for_a_change),
		BENCH_TEST(a_profile_changes_without_conversion),
		BENCH_TEST(an_sdes_phone_faces_a_plain_one),
		BENCH_TEST(an_answer_must_take_up_the_protection),
		BENCH_TEST(an_offer_that_cannot_be_keyed_is_refused),
		BENCH_TEST(suites_are_chosen_and_ordered),
		BENCH_TEST(a_bundle_faces_separate_streams),
		BENCH_TEST(a_bundle_is_offered_no_payload_type_twice),
		BENCH_TEST(a_browser_is_called),
		BENCH_TEST(a_phone_without_ice_begins_the_handshake),
		BENCH_TEST(branches_with_other_profiles_get_their_own_ports),
		BENCH_TEST(a_plain_branch_is_not_joined_to_keys_that_pass),
		BENCH_TEST(optional_srtp_is_offered_and_accepted),
		BENCH_TEST(an_answer_can_ask_for_srtp_toward_the_offerer),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
