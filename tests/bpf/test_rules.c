/* SPDX-License-Identifier: BSD-2-Clause */
/* The latching rules, one by one, in the loaded program. rig_wait() stands in for time. */
#include "senders.h"

/* A's private address is no destination, so she has none until she latches. */
static bool has_destination(const struct side *side)
{
	struct endpoint to = flow_destination(&rig_row(side)->cold->state);

	return endpoint_is_set(&to);
}

TEST(test_a_stranger_and_a_later_neighbour_get_nothing)
{
	fails(rtp(&stranger), NOT_ALLOWED);
	assert_false(has_destination(&rig.a));
	passes(rtp(&alice));
	rig_wait(&rig.a, 20 * SECOND);
	fails(rtp(&neighbour), LATCHED_ELSEWHERE);
	fails(junk(&neighbour), LATCHED_ELSEWHERE);
	assert_latched(alice);
	assert_int_equal(rig_row(&rig.a)->cold->refusal.source.port, 62000);
}

TEST(test_each_better_rank_displaces_the_worse)
{
	const char *from[] = { "203.0.113.66:1", "192.0.2.7:1", "198.51.100.33:1", bob.from };

	passes(rtp(&alice));
	rig.b.terms.policy = LATCH_OPEN;
	rig_apply(&rig.b, EXCHANGE_NONE);
	for (size_t i = 0; i < ARRAY_SIZE(from); i++) {
		struct sender next = { &rig.b, from[i], i + 1, 0 };

		passes(rtp(&next));
		assert_int_equal(rig_row(&rig.b)->cold->state.head.latch.rank, RANK_STRANGER - i);
		for (size_t worse = 0; worse < i; worse++)
			fails(rtp(&(struct sender){ &rig.b, from[worse], worse + 1, 1 }),
			      LATCHED_ELSEWHERE);
	}
	/* Nor does a displaced stream pass for the party's own, rebound, in a pause. */
	rig_wait(&rig.b, PAUSE);
	fails(rtp(&(struct sender){ &rig.b, from[2], 3, 1 }), LATCHED_ELSEWHERE);
}

TEST(test_who_is_allowed)
{
	struct latch_networks *networks = &rig_config()->networks;
	struct sender at_home = moved(alice, "192.168.1.10:4000");

	fails(rtp(&at_home), NOT_ALLOWED);
	networks->prefix4 = ip_mask(AF_INET, 24);
	fails(rtp(&at_home), NOT_ALLOWED);
	passes(rtp(&stranger));
	networks->prefix4 = ip_mask(AF_INET, 32);

	new_call(NULL);
	rig.a.terms.signalled = at("192.168.1.1:1").ip;
	rig_apply(&rig.a, EXCHANGE_NONE);
	passes(rtp(&at_home));

	new_call(NULL);
	rig.a.terms.signalled = (struct ip){ 0 };
	rig_apply(&rig.a, EXCHANGE_NONE);
	passes(rtp(&stranger));
}

TEST(test_nothing_latches_before_the_answer)
{
	rig.b.terms.flags = 0;
	rig_apply(&rig.b, EXCHANGE_NONE);
	fails(rtp(&bob), NO_ANSWER);
	assert_int_equal(rig_row(&rig.b)->cold->state.head.latch.strength, STRENGTH_NONE);
}

TEST(test_junk_latches_only_softly)
{
	static const struct {
		size_t length;
		__u8 lead, type;
	} junks[] = { { 0, 0, 0 },	{ 4, 0, 0 },	  { 11, 0x80, 8 },
		      { 100, 0x40, 8 }, { 100, 22, 254 }, { 100, 0x10, 0 },
		      { 20, 0x83, 8 },	{ 14, 0x90, 8 },  { 100, 0x80, 200 } };

	for (size_t i = 0; i < ARRAY_SIZE(junks); i++) {
		struct datagram datagram;

		new_call(NULL);
		datagram = rig_datagram(&rig.a, neighbour.from);
		fill_junk(&datagram, junks[i].length);
		datagram.payload[0] = junks[i].lead;
		datagram.payload[1] = junks[i].type;
		passes(fate(&neighbour, &datagram));
		assert_latched(neighbour);
		fails(junk(&alice), LATCHED_ELSEWHERE);
		passes(rtp(&alice));
		fails(rtp(&neighbour), LATCHED_ELSEWHERE);

		/* From the latched source, all of it passes. */
		datagram.from = at(alice.from);
		passes(fate(&alice, &datagram));
	}
	alice.ssrc++;
	passes(typed(&alice, 13));
	passes(typed(&alice, EVENT_TYPE));
}

TEST(test_rtcp_latches_only_a_flow_that_is_for_it)
{
	struct sender rtcp_socket = moved(alice, "203.0.113.4:61001");

	passes(rtcp(&rtcp_socket));
	assert_false(has_destination(&rig.a));

	rig.a.terms.kind = FLOW_MUXED;
	rig_apply(&rig.a, EXCHANGE_NONE);
	passes(rtcp(&alice));
	fails(rtp(&neighbour), LATCHED_ELSEWHERE);
}

TEST(test_a_rebind_needs_silence_and_the_stream)
{
	struct sender rebound;

	passes(rtp(&alice));
	rebound = moved(alice, neighbour.from);
	keep_talking(&alice);
	fails(rtp(&rebound), LATCHED_ELSEWHERE);
	rig_wait(&rig.a, SECOND + PAUSE);

	rebound.sequence = alice.sequence - 1;
	fails(rtp(&rebound), LATCHED_ELSEWHERE);
	rebound.sequence = alice.sequence + 3000;
	fails(rtp(&rebound), LATCHED_ELSEWHERE);
	stranger = moved(alice, stranger.from);
	fails(rtp(&stranger), NOT_ALLOWED);
	rebound.sequence = alice.sequence + 2999;
	passes(rtp(&rebound));
	assert_latched(rebound);

	rig.a.terms.flags |= FLOW_HANDOVER;
	rig_apply(&rig.a, EXCHANGE_NONE);
	rig_wait(&rig.a, PAUSE);
	fails(rtp(&(struct sender){ &rig.a, stranger.from, 1, rebound.sequence }), NOT_ALLOWED);
	stranger = moved(rebound, stranger.from);
	passes(rtp(&stranger));
}

TEST(test_rtcp_and_opaque_flows_rebind_by_their_own_rules)
{
	struct sender rebound = moved(alice, neighbour.from);

	rig.a.terms.kind = FLOW_RTCP;
	rig_apply(&rig.a, EXCHANGE_NONE);
	passes(rtcp(&alice));
	rig_wait(&rig.a, PAUSE);
	fails(rtcp(&neighbour), LATCHED_ELSEWHERE);
	passes(rtcp(&rebound));

	new_call(NULL);
	rig.a.terms.kind = FLOW_OPAQUE;
	rig_apply(&rig.a, EXCHANGE_NONE);
	passes(junk(&alice));
	rig_wait(&rig.a, SECOND);
	fails(rtp(&rebound), LATCHED_ELSEWHERE);
	rig_wait(&rig.a, SECOND + PAUSE);
	fails(junk(&(struct sender){ .side = &rig.a, .from = "192.0.2.7:1" }), LATCHED_ELSEWHERE);
	passes(junk(&rebound));
}

TEST(test_a_transfer_bars_the_old_server)
{
	passes(rtp(&alice));
	passes(rtp(&bob));
	signal_address(&rig.b, "198.51.100.33:7000", EXCHANGE_ANSWERED);
	fails(rtp(&bob), OLD_SOURCE);
	rig_wait(&rig.b, 4 * SECOND);
	fails(rtp(&bob), OLD_SOURCE);
	assert_true(media_goes_to(&rig.b, "198.51.100.33:7000"));
	rig_wait(&rig.b, SECOND + PAUSE);
	passes(rtp(&bob));

	/* There and back again at once. */
	new_call(NULL);
	passes(rtp(&alice));
	passes(rtp(&bob));
	signal_address(&rig.b, "198.51.100.34:7000", EXCHANGE_ANSWERED);
	signal_address(&rig.b, bob.from, EXCHANGE_ANSWERED);
	passes(rtp(&bob));
}

TEST(test_a_changed_address_behind_a_nat)
{
	struct sender successor = neighbour, third = moved(stranger, "203.0.113.4:63000");

	passes(rtp(&alice));
	signal_address(&rig.a, "192.168.1.11:4000", EXCHANGE_ANSWERED);
	passes(rtp(&alice));
	keep_talking(&alice);
	fails(junk(&successor), LATCHED_ELSEWHERE);
	passes(rtp(&successor));
	keep_talking(&successor);
	fails(rtp(&alice), LATCHED_ELSEWHERE);
	fails(rtp(&third), LATCHED_ELSEWHERE);

	/* The old source may fill a pause, but not keep the flow. */
	rig_wait(&rig.a, SECOND + PAUSE);
	passes(rtp(&alice));
	passes(rtp(&successor));
	assert_latched(successor);
}

TEST(test_a_changed_address_stays_open_until_the_old_source_outlasts_it)
{
	passes(rtp(&alice));
	signal_address(&rig.a, "192.168.1.11:4000", EXCHANGE_ANSWERED);
	rig_wait(&rig.a, 2 * RELATCH_TIME);
	passes(rtp(&neighbour));

	signal_address(&rig.a, "192.168.1.12:4000", EXCHANGE_ANSWERED);
	rig_wait(&rig.a, RELATCH_TIME + PAUSE);
	passes(rtp(&neighbour));
	rig_wait(&rig.a, PAUSE);
	fails(rtp(&(struct sender){ &rig.a, "203.0.113.4:63000", 1, 1 }), LATCHED_ELSEWHERE);
}

TEST(test_a_latch_that_is_no_longer_allowed_goes)
{
	passes(rtp(&alice));
	rig.a.terms.signalled = at("203.0.113.5:1").ip;
	signal_address(&rig.a, "10.0.0.2:4000", EXCHANGE_ANSWERED);
	assert_false(has_destination(&rig.a));
	fails(rtp(&alice), OLD_SOURCE);
}

TEST(test_an_unchanged_exchange_opens_a_silent_flow_for_a_while)
{
	passes(rtp(&alice));
	rig_apply(&rig.a, EXCHANGE_ANSWERED);
	keep_talking(&alice);
	fails(rtp(&neighbour), LATCHED_ELSEWHERE);
	rig_wait(&rig.a, SECOND + PAUSE);
	passes(rtp(&neighbour));
	fails(rtp(&(struct sender){ &rig.a, alice.from, 1, 1 }), LATCHED_ELSEWHERE);
	passes(rtp(&alice));
	rig_wait(&rig.a, PAUSE);
	fails(rtp(&neighbour), LATCHED_ELSEWHERE);

	new_call(NULL);
	passes(rtp(&alice));
	rig_apply(&rig.a, EXCHANGE_ANSWERED);
	rig_wait(&rig.a, RELATCH_TIME + PAUSE);
	fails(rtp(&neighbour), LATCHED_ELSEWHERE);
}

TEST(test_a_refresh_does_not_admit_a_second_sender)
{
	passes(rtp(&alice));
	fails(rtp(&neighbour), LATCHED_ELSEWHERE);
	rig_wait(&rig.a, SECOND);
	passes(rtp(&alice));
	fails(rtp(&neighbour), LATCHED_ELSEWHERE);
	/* Stray packets are refused later, and must not make the flow forget the neighbour. */
	fails(junk(&stranger), NOT_ALLOWED);
	fails(junk(&(struct sender){ .side = &rig.a, .from = "203.0.113.4:1" }), LATCHED_ELSEWHERE);
	rig_apply(&rig.a, EXCHANGE_ANSWERED);
	rig_wait(&rig.a, PAUSE);
	fails(rtp(&neighbour), OLD_SOURCE);
}

TEST(test_another_branch_mutes_the_last_at_once)
{
	passes(rtp(&alice));
	signal_address(&rig.a, "192.168.1.20:4000", EXCHANGE_NEW_PARTY);
	fails(rtp(&alice), OLD_SOURCE);
	passes(rtp(&neighbour));
	signal_address(&rig.a, "192.168.1.10:4000", EXCHANGE_NEW_PARTY);
	fails(rtp(&neighbour), OLD_SOURCE);
	passes(rtp(&alice));
}

TEST(test_asymmetric_and_nat_wait)
{
	struct sender sending_port = moved(bob, "198.51.100.33:6100");

	rig.a.terms.flags |= FLOW_NAT_WAIT;
	rig.b.terms.flags |= FLOW_ASYMMETRIC;
	rig_apply(&rig.a, EXCHANGE_NONE);
	rig_apply(&rig.b, EXCHANGE_NONE);
	fails(rtp(&sending_port), NO_DESTINATION);
	passes(rtp(&alice));
	passes(rtp(&sending_port));
	assert_latched(bob);
	assert_memory_equal(rig_row(&rig.b)->cold->state.head.hop.to, gateway_mac, 6);
}

TEST(test_a_muted_party_still_latches)
{
	rig.a.terms.mute = REASON_GATED;
	rig_apply(&rig.a, EXCHANGE_NONE);
	fails(rtp(&alice), GATED);
	fails(typed(&alice, EVENT_TYPE), GATED);
	assert_latched(alice);

	rig.a.terms.mute = REASON_BLOCKED;
	rig_apply(&rig.a, EXCHANGE_NONE);
	fails(rtp(&alice), BLOCKED);
	passes(typed(&alice, EVENT_TYPE));
	passes(rtcp(&alice));
	assert_int_equal(rig_row(&rig.a)->cold->meter.lost, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RULE(test_a_stranger_and_a_later_neighbour_get_nothing),
		RULE(test_each_better_rank_displaces_the_worse),
		RULE(test_who_is_allowed),
		RULE(test_nothing_latches_before_the_answer),
		RULE(test_junk_latches_only_softly),
		RULE(test_rtcp_latches_only_a_flow_that_is_for_it),
		RULE(test_a_rebind_needs_silence_and_the_stream),
		RULE(test_rtcp_and_opaque_flows_rebind_by_their_own_rules),
		RULE(test_a_transfer_bars_the_old_server),
		RULE(test_a_changed_address_behind_a_nat),
		RULE(test_a_changed_address_stays_open_until_the_old_source_outlasts_it),
		RULE(test_a_latch_that_is_no_longer_allowed_goes),
		RULE(test_an_unchanged_exchange_opens_a_silent_flow_for_a_while),
		RULE(test_a_refresh_does_not_admit_a_second_sender),
		RULE(test_another_branch_mutes_the_last_at_once),
		RULE(test_asymmetric_and_nat_wait),
		RULE(test_a_muted_party_still_latches),

	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
