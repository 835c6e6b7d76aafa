/* SPDX-License-Identifier: BSD-2-Clause */
/* What a controller sets on a leg: its mode, its limit, and who may latch it. */
#include "senders.h"

#define G711_SIZE 200 /* from the IP header; 50 of them a second are 80 kbit/s */

static void set_mode(struct side *side, enum flow_mode mode)
{
	side->terms.controls.mode = mode;
	rig_apply(side, EXCHANGE_NONE);
}

static bool has_shortcut(const struct side *side)
{
	__u32 sequence = rig_row(side)->hot->shortcut.sequence;

	return (sequence & (SHORTCUT_STALE | SHORTCUT_FOR_NATIVE)) == SHORTCUT_FOR_NATIVE;
}

/* Checks who gets each packet, if anyone. The first may build a shortcut for the second. */
static void assert_reaches(enum reason (*send)(struct sender *), struct sender *from,
			   const struct sender *to)
{
	for (int i = 0; i < 2; i++) {
		struct datagram out;
		struct endpoint wanted;

		assert_int_equal(send(from), to ? REASON_NONE : REASON_GATED);
		if (!to)
			continue;
		frame_read(&rig.output, &out);
		wanted = at(to->from);
		assert_true(endpoint_equal(&out.to, &wanted));
		assert_int_equal(out.from.port, to->side->ports.port);
	}
}

TEST(test_each_mode_after_each_other)
{
	const struct sender *const hears_alice[MODE_COUNT] = { &bob, &bob, NULL, NULL, &alice };
	const struct sender *const hears_bob[MODE_COUNT] = { &alice, NULL, &alice, NULL, NULL };

	rig.a.terms.kind = rig.b.terms.kind = FLOW_MUXED;
	rig_apply(&rig.b, EXCHANGE_NONE);
	for (int step = 0; step < 2 * MODE_COUNT * MODE_COUNT; step++) {
		enum flow_mode mode = step % 2 ? step / 2 % MODE_COUNT : step / 2 / MODE_COUNT;

		set_mode(&rig.a, mode);
		assert_reaches(rtp, &alice, hears_alice[mode]);
		assert_int_equal(has_shortcut(&rig.a), hears_alice[mode] == &bob);
		assert_reaches(rtp, &bob, hears_bob[mode]);
		assert_reaches(junk, &alice, hears_alice[mode]);
		assert_reaches(rtcp, &alice, &bob);
		assert_reaches(rtcp, &bob, &alice);
	}
}

TEST(test_a_party_latches_in_every_mode_and_with_no_partner)
{
	for (enum flow_mode mode = 0; mode < MODE_COUNT; mode++) {
		new_call(NULL);
		rig.a.terms.peer = NO_FLOW;
		set_mode(&rig.a, mode);
		assert_int_equal(rtp(&alice), mode == MODE_LOOPBACK	 ? REASON_NONE
					      : flow_mode_receives(mode) ? REASON_NO_DESTINATION
									 : REASON_GATED);
		assert_latched(alice);
	}
}

static void set_limit(struct side *side, __u32 kbps)
{
	side->terms.controls.max_kbps = kbps;
	side->terms.bucket = rig.a.ports.flow;
	rig_apply(side, EXCHANGE_NONE);
}

/* Checks that a flood from a full bucket gets a second's worth, and what came due meanwhile. */
static void assert_flood_is_cut(struct sender *one, struct sender *other, __u64 size, __u64 kbps)
{
	__u64 began = clock_coarse(), price = size * 8 * MILLISECOND / kbps, passed = 0;

	for (int i = 0; i < 1000; i++) {
		enum reason reason = rtp(i % 2 ? other : one);

		assert_true(reason == REASON_NONE || reason == REASON_POLICED);
		passed += reason == REASON_NONE;
	}
	assert_in_range(passed, SECOND / price, (SECOND + clock_coarse() - began) / price);
}

TEST(test_a_flood_gets_a_second_of_the_limit_however_long_the_pause)
{
	set_limit(&rig.a, 80);
	assert_flood_is_cut(&alice, &alice, G711_SIZE, 80);
	assert_true(has_shortcut(&rig.a));
	passes(rtp(&bob));
	rig_wait(&rig.a, 60 * SECOND);
	assert_flood_is_cut(&alice, &alice, G711_SIZE, 80);
	set_limit(&rig.a, 0);
	for (int i = 0; i < 100; i++)
		passes(rtp(&alice));

	rig_call(AF_INET6, AF_INET);
	alice.from = "[2001:db8:1::4]:61000";
	set_limit(&rig.a, 80);
	assert_flood_is_cut(&alice, &alice, G711_SIZE + 20, 80);
}

TEST(test_flows_share_a_bucket)
{
	set_limit(&rig.a, 160);
	set_limit(&rig.b, 160);
	assert_flood_is_cut(&alice, &bob, G711_SIZE, 160);
}

TEST(test_speech_at_the_very_limit_passes_in_bunches_and_beside_a_stranger)
{
	set_limit(&rig.a, 80);
	for (int round = 0; round < 100; round++) {
		unsigned int bunch = 1 + below(49);

		for (unsigned int i = 0; i < bunch; i++) {
			passes(rtp(&alice));
			fails(rtp(&stranger), NOT_ALLOWED);
		}
		rig_wait(&rig.a, bunch * 20 * MILLISECOND);
	}
}

TEST(test_a_packet_that_is_left_to_the_agent_pays_once)
{
	struct datagram big = rig_datagram(&rig.a, alice.from);

	set_limit(&rig.a, 20);
	fill_rtp(&big, 1, 1, 0, 8);
	big.length = 2000;
	assert_int_equal(rig_send(&big), XDP_PASS);
	assert_true(rig_socket_path(&big, clock_coarse()));
}

static void allow(const char *network)
{
	struct flow_controls *controls = &rig.a.terms.controls;

	assert_int_equal(network_parse(span_of(network), &controls->allow[controls->allow_count++]),
			 0);
	rig_apply(&rig.a, EXCHANGE_NONE);
}

TEST(test_an_allow_list_restricts_a_leg_that_has_no_signalling_address)
{
	rig.a.terms.signalled = (struct ip){ 0 };
	for (int i = 1; i < MAX_FLOW_NETWORKS; i++)
		allow(i % 2 ? "::/0" : "203.0.113.68/30");
	fails(rtp(&stranger), NOT_ALLOWED);
	allow("203.0.113.64/30");
	fails(rtp(&alice), NOT_ALLOWED);
	passes(rtp(&stranger));

	/* A source that is struck from the list loses the latch. */
	rig.a.terms.controls.allow_count--;
	allow("203.0.113.4/32");
	fails(rtp(&stranger), NOT_ALLOWED);
	passes(rtp(&alice));
}

static enum rank rank_at_rtcp(const char *source)
{
	struct flow_view view = row_view(rig.table, rig.a.ports.flow + 1);
	struct endpoint from = at(source);

	return traffic_rank(rig.table, rig.a.ports.flow + 1, &view.party, &from);
}

TEST(test_the_flows_of_a_pair_share_a_list_and_never_mix_two)
{
	allow("198.0.0.0/8");
	flow_apply(rig.datapath, rig.a.ports.flow + 1, &rig.a.terms, EXCHANGE_NONE);
	assert_int_equal(rank_at_rtcp("198.1.1.1:1"), RANK_NETWORK);

	/* The new address under the old prefix would let all of 192.0.0.0/8 in. */
	rig.a.terms.controls.allow_count = 0;
	allow("192.0.2.1/32");
	assert_int_equal(rank_at_rtcp("192.1.1.1:1"), RANK_STRANGER);
	flow_apply(rig.datapath, rig.a.ports.flow + 1, &rig.a.terms, EXCHANGE_NONE);
	assert_int_equal(rank_at_rtcp("192.0.2.1:1"), RANK_NETWORK);
	assert_int_equal(rank_at_rtcp("198.1.1.1:1"), RANK_STRANGER);

	/* An idle flow has no list, and leaves the other's in force. */
	flow_apply(rig.datapath, rig.a.ports.flow + 1,
		   &(struct flow_terms){ .kind = FLOW_IDLE, .peer = NO_FLOW, .rtcp_peer = NO_FLOW },
		   EXCHANGE_NONE);
	stranger.from = "192.0.2.1:4000";
	passes(rtp(&stranger));
}

TEST(test_a_prefix_of_any_length_is_the_mask_of_that_length)
{
	const struct ip network = at("[2001:db8:1:2:3:4:5:6]:1").ip;

	for (unsigned int bits = 0; bits <= 128; bits++) {
		for (unsigned int flipped = 0; flipped < 128; flipped++) {
			struct ip ip = network;

			ip.words[flipped / 32] ^= htonl(0x80000000U >> flipped % 32);
			assert_int_equal(ip_has_prefix(&ip, &network, bits), flipped >= bits);
		}
	}
}

TEST(test_with_latching_off_only_the_description_may_send)
{
	struct sender described = moved(alice, "192.168.1.10:4000"), other;

	passes(rtp(&alice));
	rig.a.terms.controls.latch_off = true;
	rig.a.terms.flags |= FLOW_HANDOVER;
	rig_apply(&rig.a, EXCHANGE_NONE);
	assert_latched(described);
	fails(rtp(&alice), NOT_ALLOWED);
	passes(rtp(&described));

	rig_wait(&rig.a, PAUSE);
	other = moved(described, "192.168.1.10:4002");
	fails(rtp(&other), NOT_ALLOWED);
}

TEST(test_relatch_lets_the_next_allowed_source_in_and_bars_nobody)
{
	passes(rtp(&alice));
	rig_apply(&rig.a, EXCHANGE_RELATCH);
	fails(rtp(&stranger), NOT_ALLOWED);
	passes(rtp(&neighbour));
	fails(rtp(&alice), LATCHED_ELSEWHERE);
	rig_apply(&rig.a, EXCHANGE_RELATCH);
	passes(rtp(&neighbour));
	assert_latched(neighbour);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RULE(test_each_mode_after_each_other),
		RULE(test_a_party_latches_in_every_mode_and_with_no_partner),
		RULE(test_a_flood_gets_a_second_of_the_limit_however_long_the_pause),
		RULE(test_flows_share_a_bucket),
		RULE(test_speech_at_the_very_limit_passes_in_bunches_and_beside_a_stranger),
		RULE(test_a_packet_that_is_left_to_the_agent_pays_once),
		RULE(test_an_allow_list_restricts_a_leg_that_has_no_signalling_address),
		RULE(test_the_flows_of_a_pair_share_a_list_and_never_mix_two),
		RULE(test_a_prefix_of_any_length_is_the_mask_of_that_length),
		RULE(test_with_latching_off_only_the_description_may_send),
		RULE(test_relatch_lets_the_next_allowed_source_in_and_bars_nobody),
	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
