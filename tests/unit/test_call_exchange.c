/* SPDX-License-Identifier: BSD-2-Clause */
/* Offer and answer between two parties. `a` is the port that Alice sends to, and `b` Bob's. */
#include <event2/event.h>
#include <stdio.h>

#include "call_bench.h"

#define FAX(port)  "m=image " #port " udptl t38\n"
#define MSRP(port) "m=message " #port " TCP/MSRP *\na=msrp-cema\n"
#define HOST(name) "c=IN IP4 " name "\n"
#define BUNDLE	   "a=group:BUNDLE 0 1\n"
#define CRYPTO(tag, c)                                        \
	"a=crypto:" #tag " AES_CM_128_HMAC_SHA1_80 inline:" c \
	"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA\n"

static void media_waits_for_the_answer(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000));

	(void)state;
	assert_int_equal(pairs_in_use(), 2);
	call_for_each_flow(bench_call(), flow)
		assert_false(state_at(flow.ports->port).flags & FLOW_SIGNALLED);

	uint16_t a = answer("alice", "bob", AUDIO(5000));

	assert_int_equal(relays_to(a), 5000);
	assert_int_equal(relays_to(a + 1), 5001);
	assert_int_equal(relays_to(b), 4000);
	assert_int_equal(answer("alice", "bob", AUDIO(5000)), a);
}

static void a_reoffer_keeps_the_ports_and_acts_when_answered(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000));
	uint16_t a = answer("alice", "bob", AUDIO(5000));

	(void)state;
	assert_int_equal(offer("bob", "alice", AUDIO(5100)), a);
	assert_int_equal(relays_to(a), 5000);
	assert_int_equal(answer("bob", "alice", AUDIO(4100)), b);
	assert_int_equal(relays_to(a), 5100);
	assert_int_equal(relays_to(b), 4100);

	/* Rejected, and so without effect on the next exchange. */
	offer("alice", "bob", AUDIO(4200) VIDEO(4202));
	offer("bob", "alice", AUDIO(5100));
	answer("bob", "alice", AUDIO(4100));
	assert_int_equal(relays_to(b), 4100);
	assert_int_equal(pairs_in_use(), 2);
}

static void swapped_tags_find_their_parties(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000));
	uint16_t a = answer("bob", "alice", AUDIO(5000));

	(void)state;
	assert_int_equal(answer("bob", "alice", AUDIO(5000)), a);
	offer("alice", "bob", AUDIO(4100));
	assert_int_equal(answer("bob", "alice", AUDIO(5100)), a);
	assert_int_equal(relays_to(b), 4100);

	/* Not swapped: a late copy of Bob's answer, while an offer of his own is waiting. */
	offer("bob", "alice", AUDIO(5200));
	assert_int_equal(answer("alice", "bob", AUDIO(5100)), a);
	assert_int_equal(relays_to(b), 4100);
	answer("bob", "alice", AUDIO(4100));
	assert_int_equal(relays_to(a), 5200);
}

/* Bob's offer is still waiting when his 200 comes, which so looks like Alice's answer to it. */
static void a_rejected_update_does_not_cross_the_parties(void **state)
{
	static const struct {
		const char *early, *update, *last;
		bool from_elsewhere;
	} cases[] = {
		{ AUDIO(5000), AUDIO(5100), AUDIO(5100), false },
		{ AUDIO(5100) HOST("bob.test"), AUDIO(5200), AUDIO(5100) HOST("bob.test"), false },
		{ AUDIO(5000) HOST("127.0.0.2"), AUDIO(5200), AUDIO(5100) HOST("127.0.0.2"),
		  false },
		{ AUDIO(5000), AUDIO(5200), AUDIO(5100), true },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct ip alice = ip_from_v4(htonl(0x7f000001));
		struct ip bob = ip_from_v4(htonl(0x7f000001 + cases[i].from_elsewhere));
		uint16_t b = offer("alice", "", AUDIO(4000), .signalled_from = alice);
		uint16_t a = answer("alice", "bob", cases[i].early, .signalled_from = bob);

		offer("bob", "alice", cases[i].update);
		assert_int_equal(answer("alice", "bob", cases[i].last, .signalled_from = bob), a);
		assert_int_equal(relays_to(a), 5100);
		assert_int_equal(relays_to(b), 4000);
		assert_int_equal(bench_delete("", "", "", 0), 0);
	}
}

static void swapped_tags_are_noticed_after_a_rejected_offer(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000));
	uint16_t a = answer("alice", "bob", AUDIO(5000));

	(void)state;
	offer("alice", "bob", AUDIO(4100));
	offer("bob", "alice", AUDIO(5100));
	assert_int_equal(answer("alice", "bob", AUDIO(4000)), b);
	assert_int_equal(relays_to(a), 5100);
	assert_int_equal(relays_to(b), 4000);
}

static void parties_with_one_tag_are_told_apart_by_their_addresses(void **state)
{
	(void)state;
	for (int late = 0; late < 2; late++) {
		uint16_t b = offer("1", late ? "1" : "", AUDIO(4000));
		uint16_t a = answer("1", "1", AUDIO(5000) HOST("127.0.0.2"));

		assert_int_equal(offer("1", "1", AUDIO(5100) HOST("127.0.0.2")), a);
		assert_int_equal(answer("1", "1", AUDIO(4100)), b);
		assert_int_equal(relays_to(a), 5100);
		assert_int_equal(offer("1", "1", AUDIO(4200)), b);
		assert_int_equal(answer("1", "1", AUDIO(5200) HOST("127.0.0.2")), a);
		assert_int_equal(relays_to(a), 5200);
		assert_int_equal(relays_to(b), 4200);
		assert_int_equal(bench_delete("1", "1", "", 0), 0);
		assert_null(bench_call());
	}
}

static void hold_keeps_the_address(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000));

	(void)state;
	answer("alice", "bob", AUDIO(5000));
	assert_false(call_is_held(bench_call()));
	offer("alice", "bob", AUDIO(4000) "c=IN IP4 0.0.0.0\n");
	answer("alice", "bob", AUDIO(5000));
	assert_true(call_is_held(bench_call()));
	assert_int_equal(relays_to(b), 4000);
}

static void mux_is_settled_for_each_side(void **state)
{
	static const struct {
		unsigned int options;
		bool alice_offers, onward, bob_accepts, alice_muxes;
	} cases[] = {
		{ 0, true, true, true, true },
		{ 0, true, true, false, false },
		{ 0, false, false, false, false },
		{ MUX_OFFER, false, true, true, false },
		{ MUX_ACCEPT, true, true, false, true },
		{ MUX_DEMUX, true, false, false, true },
		{ MUX_REJECT, true, false, false, false },
		{ MUX_REQUIRE, false, true, true, false },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const char *alice = cases[i].alice_offers ? AUDIO(4000) MUX : AUDIO(4000);
		const char *bob =
			cases[i].bob_accepts ? AUDIO(5000) MUX : AUDIO(5000) "a=rtcp:5555\n";
		uint16_t b = offer("alice", "", alice, .receiver.mux = cases[i].options);

		assert_int_equal(stream_offers_mux(&bench.plan.streams[0]), cases[i].onward);
		assert_int_equal(bench.plan.streams[0].rtcp.port,
				 b + (cases[i].options != MUX_REQUIRE));

		uint16_t a = answer("alice", "bob", bob);

		assert_int_equal(stream_offers_mux(&bench.plan.streams[0]), cases[i].alice_muxes);
		assert_int_equal(relays_rtcp_to(a + !cases[i].alice_muxes),
				 cases[i].bob_accepts ? 5000 : 5555);
		assert_int_equal(relays_rtcp_to(b + !cases[i].bob_accepts),
				 4000 + !cases[i].alice_muxes);
		assert_int_equal(state_at(a + 1).kind == FLOW_IDLE, cases[i].alice_muxes);
		assert_int_equal(bench_delete("", "", "", 0), 0);
	}
}

static void streams_come_and_go(void **state)
{
	(void)state;
	offer("alice", "", AUDIO(4000) VIDEO(0));
	answer("alice", "bob", AUDIO(5000) VIDEO(5002)); /* accepts what was not offered */
	assert_true(bench.plan.streams[1].state == STREAM_DECLINED);
	assert_int_equal(pairs_in_use(), 2);

	offer("alice", "bob", AUDIO(4000) VIDEO(4002));
	answer("alice", "bob", AUDIO(5000) VIDEO(5002));
	assert_int_equal(relays_to(bench.plan.streams[1].rtp.port), 5002);

	offer("bob", "alice", AUDIO(5000) VIDEO(0));
	assert_int_equal(pairs_in_use(), 4);
	answer("bob", "alice", AUDIO(4000) VIDEO(0));
	assert_int_equal(pairs_in_use(), 2);
}

static void audio_becomes_fax_on_the_same_ports(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000));
	uint16_t a = answer("alice", "bob", AUDIO(5000));

	(void)state;
	assert_int_equal(offer("bob", "alice", FAX(5500)), a);
	assert_int_equal(state_at(a).kind, FLOW_RTP);
	assert_int_equal(answer("bob", "alice", FAX(4500)), b);
	assert_int_equal(state_at(a).kind, FLOW_OPAQUE);
	assert_int_equal(relays_to(a), 5500);
}

static void a_stream_moves_to_tcp_when_answered(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000));

	(void)state;
	answer("alice", "bob", AUDIO(5000));
	assert_int_not_equal(offer("alice", "bob", MSRP(9) "a=setup:active\n"), b);
	assert_int_equal(bench.plan.streams[0].setup, SETUP_PASSIVE);
	assert_int_equal(relays_to(b), 4000);

	uint16_t a = answer("alice", "bob", MSRP(9) "a=setup:active\n");

	assert_int_equal(bench.plan.streams[0].setup, SETUP_PASSIVE);
	assert_int_equal(state_at(a).kind, FLOW_TCP);
	assert_int_equal(pairs_in_use(), 2);

	offer("alice", "bob", MSRP(9) "a=setup:active\na=connection:existing\n");
	assert_true(bench.plan.streams[0].connection_existing);
	answer("alice", "bob", MSRP(9) "a=setup:active\na=connection:new\n");
	assert_false(bench.plan.streams[0].connection_existing);
}

static void a_bundle_ends_up_on_one_port(void **state)
{
	const char *alice = BUNDLE AUDIO(4000) MUX "a=mid:0\n" VIDEO(4002) MUX "a=mid:1\n";
	const char *bob = BUNDLE AUDIO(5000) MUX "a=mid:0\n" VIDEO(5000) MUX "a=mid:1\n";
	uint16_t b = offer("alice", "", alice);

	(void)state;
	assert_int_not_equal(bench.plan.streams[1].rtp.port, b);

	uint16_t a = answer("alice", "bob", bob, .sip_code = 200);

	assert_int_equal(bench.plan.streams[1].rtp.port, a);
	assert_int_equal(pairs_in_use(), 2);
	offer("bob", "alice", bob);
	assert_int_equal(bench.plan.streams[1].rtp.port, a);
	assert_int_equal(pairs_in_use(), 2);
}

static void ice_is_settled_for_each_side(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000) ICE("aaaa"));

	(void)state;
	assert_true(bench.plan.streams[0].ice);

	uint16_t a = answer("alice", "bob", AUDIO(5000));
	struct ice_credentials first = bench.plan.ice;

	assert_true(bench.plan.streams[0].ice);
	assert_true(state_at(a).flags & FLOW_ICE);
	assert_false(state_at(b).flags & FLOW_ICE);

	offer("bob", "alice", AUDIO(5000));
	assert_true(bench.plan.streams[0].ice);
	assert_string_equal(bench.plan.ice.password, first.password);
	answer("bob", "alice", AUDIO(4000) ICE("aaaa"));
	assert_false(bench.plan.streams[0].ice);

	offer("alice", "bob", AUDIO(4000) ICE("bbbb"), .receiver.ice = ICE_OPTION_REMOVE);
	assert_false(bench.plan.streams[0].ice);
	answer("alice", "bob", AUDIO(5000));
	assert_string_not_equal(bench.plan.ice.password, first.password);
}

static void a_party_that_reports_an_ice_mismatch_sends_no_checks(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000) ICE("aaaa") VIDEO(4002) ICE("aaaa"));
	uint16_t b_video = bench.plan.streams[1].rtp.port;

	(void)state;
	answer("alice", "bob", AUDIO(5000) "a=ice-mismatch\n" ICE("bbbb") VIDEO(5002) ICE("bbbb"));
	assert_false(state_at(b).flags & FLOW_ICE);
	assert_true(state_at(b_video).flags & FLOW_ICE);
}

static void only_a_party_with_the_agreed_key_must_prove_it(void **state)
{
	const char *alice = "m=audio 4000 RTP/SAVP 0\n" CRYPTO(1, "B") CRYPTO(2, "C");

	(void)state;
	offer("alice", "", alice, .has_policy = true, .policy = LATCH_AUTHENTICATED);

	uint16_t a = answer("alice", "bob", "m=audio 5000 RTP/SAVP 0\n" CRYPTO(2, "D"));

	assert_true(state_at(a).flags & FLOW_KEYED);
	offer("alice", "bob", alice);
	answer("alice", "bob", AUDIO(5000));
	assert_false(state_at(a).flags & FLOW_KEYED);
}

static void streams_may_be_signalled_one_at_a_time(void **state)
{
	uint16_t b = offer("alice", "", AUDIO(4000), .partial = true);

	(void)state;
	offer("alice", "", AUDIO(1) VIDEO(4002), .partial = true);

	uint16_t b_video = bench.plan.streams[1].rtp.port;

	answer("alice", "bob", AUDIO(5000), .partial = true);
	assert_int_equal(relays_to(b), 4000);
	assert_int_equal(relays_to(b_video), 0);
	answer("alice", "bob", AUDIO(1) VIDEO(5002), .partial = true);
	assert_int_equal(relays_to(b), 4000);
	assert_int_equal(relays_to(b_video), 4002);
	assert_null(bench_call()->legs[0].pending);
}

static void a_spiral_is_relayed_once(void **state)
{
	char again[64];
	uint16_t b = offer("alice", "", AUDIO(4000));

	(void)state;
	snprintf(again, sizeof(again), "m=audio %u RTP/AVP 0\n", b);
	assert_int_equal(offer("alice", "", again), b);

	uint16_t a = answer("alice", "bob", AUDIO(5000));

	snprintf(again, sizeof(again), "m=audio %u RTP/AVP 0\n", a);
	assert_int_equal(answer("alice", "bob", again), a);
	assert_int_equal(relays_to(a), 5000);
	assert_int_equal(relays_to(b), 4000);
}

static void early_media_is_gated_until_a_2xx(void **state)
{
	(void)state;
	bench_stop();
	bench.options.early_media = EARLY_MEDIA_BACKWARD;
	bench_start();

	uint16_t b = offer("alice", "", AUDIO(4000));
	uint16_t a = answer("alice", "bob", AUDIO(5000), .sip_code = 183);

	assert_int_equal(state_at(a).mute, REASON_GATED);
	assert_int_equal(relays_to(b), 4000);
	answer("alice", "bob", AUDIO(5000), .sip_code = 200);
	assert_int_equal(relays_to(a), 5000);
}

static void unblocking_the_call_leaves_a_party_blocked(void **state)
{
	struct block_request call = { .call_id = SPAN("call") };
	struct block_request bob = { .call_id = SPAN("call"), .label = SPAN("callee") };
	uint16_t b = offer("alice", "", AUDIO(4000));
	uint16_t a = answer("alice", "bob", AUDIO(5000), .label = SPAN("callee"));

	(void)state;
	assert_int_equal(calls_block(bench.calls, &call, true, NULL), 0);
	assert_int_equal(calls_block(bench.calls, &bob, true, NULL), 0);
	assert_int_equal(relays_to(a), 0);
	assert_int_equal(calls_block(bench.calls, &call, false, NULL), 0);
	assert_int_equal(relays_to(a), 5000);
	assert_int_equal(state_at(b).mute, REASON_BLOCKED);
}

static void limits_refuse_new_calls_only(void **state)
{
	char long_id[MAX_NAME_LENGTH + 1] = { 0 };

	(void)state;
	offer("alice", "", AUDIO(4000));
	calls_drain(bench.calls, true);
	assert_int_equal(try_offer("alice", "", AUDIO(4000), .call_id = SPAN("new")),
			 -CALL_DRAINING);
	answer("alice", "bob", AUDIO(5000));
	offer("alice", "bob", AUDIO(4000));
	assert_int_equal(calls_counters(bench.calls)->rejected, 1);

	assert_int_equal(try_answer("alice", "bob", AUDIO(5000), .call_id = SPAN("new")),
			 -CALL_UNKNOWN);
	assert_int_equal(try_answer("eve", "mallory", AUDIO(5000)), -CALL_NO_SUCH_LEG);
	assert_int_equal(try_offer("alice", "", AUDIO(4000), .call_id = SPAN("a\0b")),
			 -CALL_INVALID);
	assert_int_equal(
		try_offer("alice", "", AUDIO(4000), .call_id = { long_id, sizeof(long_id) }),
		-CALL_TOO_LARGE);
}

static void each_state_has_its_timeout(void **state)
{
	(void)state;
	bench_stop();
	bench.options = (struct call_options){
		.timeout = 1, .silent_timeout = 20, .offer_timeout = 30, .max_sessions = -1
	};
	bench_start();

	offer("alice", "", AUDIO(4000));
	assert_int_equal(call_deadline(bench_call()) - bench_call()->signalled, 30 * SECOND);
	answer("alice", "bob", AUDIO(5000), .sip_code = 183);
	assert_int_equal(call_deadline(bench_call()) - bench_call()->signalled, 30 * SECOND);
	answer("alice", "bob", AUDIO(5000) "a=inactive\n");
	assert_int_equal(call_deadline(bench_call()) - bench_call()->signalled, 20 * SECOND);
	answer("alice", "bob", AUDIO(5000));
	while (bench_call())
		event_base_loop(bench.loop, EVLOOP_ONCE);
	assert_int_equal(calls_counters(bench.calls)->ended[END_TIMEOUT], 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(media_waits_for_the_answer),
		BENCH_TEST(a_reoffer_keeps_the_ports_and_acts_when_answered),
		BENCH_TEST(swapped_tags_find_their_parties),
		BENCH_TEST(a_rejected_update_does_not_cross_the_parties),
		BENCH_TEST(swapped_tags_are_noticed_after_a_rejected_offer),
		BENCH_TEST(parties_with_one_tag_are_told_apart_by_their_addresses),
		BENCH_TEST(hold_keeps_the_address),
		BENCH_TEST(mux_is_settled_for_each_side),
		BENCH_TEST(streams_come_and_go),
		BENCH_TEST(audio_becomes_fax_on_the_same_ports),
		BENCH_TEST(a_stream_moves_to_tcp_when_answered),
		BENCH_TEST(a_bundle_ends_up_on_one_port),
		BENCH_TEST(ice_is_settled_for_each_side),
		BENCH_TEST(a_party_that_reports_an_ice_mismatch_sends_no_checks),
		BENCH_TEST(only_a_party_with_the_agreed_key_must_prove_it),
		BENCH_TEST(streams_may_be_signalled_one_at_a_time),
		BENCH_TEST(a_spiral_is_relayed_once),
		BENCH_TEST(early_media_is_gated_until_a_2xx),
		BENCH_TEST(unblocking_the_call_leaves_a_party_blocked),
		BENCH_TEST(limits_refuse_new_calls_only),
		BENCH_TEST(each_state_has_its_timeout),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
