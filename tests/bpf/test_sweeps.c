/* SPDX-License-Identifier: BSD-2-Clause */
/* A sweep of the range keeps no party out, whoever's address it bears; and primers are kept. */
#include "contest.h"
#include "senders.h"

#define SWEEP_SSRC 0x5eeb
#define FRAME	   (20 * MILLISECOND)
#define RUN	   (SILENCE / FRAME + 1) /* the packets that a party may need to win its flow */

enum source_ports {
	ONE_PORT,
	FRESH_PORTS
};

/* Sends `each` RTP packets to every even port near A's. Returns the source that tried A's. */
static struct endpoint sweep(const char *from, enum source_ports ports, int each)
{
	struct datagram datagram = rig_datagram(&rig.a, from);
	struct endpoint tried = { 0 };
	__u16 sequence = 0;

	for (int i = 0; i < 101; i++) {
		datagram.to.port = i == 50 ? rig.a.ports.port : RIG_PORT_MIN + 2 * (i % 50);
		if (i != 50 &&
		    (datagram.to.port == rig.a.ports.port || datagram.to.port == rig.b.ports.port))
			continue;
		datagram.from.port += ports == FRESH_PORTS;
		if (i == 50)
			tried = datagram.from;
		for (int k = 0; k < each; k++) {
			fill_rtp(&datagram, SWEEP_SSRC, sequence++, 0, 8);
			rig_send(&datagram);
		}
	}
	return tried;
}

/* Speaks in real time, and returns how many packets were refused before the first one passed. */
static unsigned int speak(struct sender *sender, unsigned int packets)
{
	unsigned int refused = 0;

	for (unsigned int i = 0; i < packets; i++) {
		refused += rtp(sender) != REASON_NONE;
		rig_wait(sender->side, FRAME);
	}
	return refused;
}

static void unguard(void)
{
	rig.a.terms.signalled = (struct ip){ 0 };
	rig_apply(&rig.a, EXCHANGE_NONE);
}

static void open_policy(void)
{
	rig.a.terms.policy = LATCH_OPEN;
	rig.a.terms.signalled = at("203.0.113.200:1").ip;
	rig_apply(&rig.a, EXCHANGE_NONE);
}

TEST(test_the_partys_first_packet_displaces_a_sweeper_even_if_that_streams)
{
	for (int i = 0; i < 8; i++) {
		struct endpoint tried;

		new_call(NULL);
		(i & 1 ? unguard : open_policy)();
		tried = sweep(stranger.from, i & 2 ? FRESH_PORTS : ONE_PORT, 1);
		stranger.from = endpoint_string(&tried);
		assert_int_equal(speak(&stranger, 50), 0);

		passes(i & 4 ? junk(&alice) : rtp(&alice));
		fails(rtp(&stranger), LATCHED_ELSEWHERE);
		assert_int_equal(speak(&alice, MIN_SEQUENTIAL), 0);
		assert_int_equal(speak(&stranger, 50), 50);
		assert_latched(alice);
	}
}

TEST(test_a_displaced_sweeper_stays_out_while_the_party_only_listens)
{
	unguard();
	sweep(stranger.from, ONE_PORT, 1);
	passes(junk(&alice));
	assert_int_equal(speak(&stranger, 50), 50);
}

TEST(test_a_sweep_that_bears_the_partys_address_costs_it_one_run_at_most)
{
	for (int i = 0; i < 12; i++) {
		new_call(NULL);
		if (i % 3)
			(i % 3 == 1 ? unguard : open_policy)();
		sweep("203.0.113.4:1000", i / 3 & 1 ? FRESH_PORTS : ONE_PORT, i / 3 & 2 ? 10 : 1);
		assert_in_range(speak(&alice, 20), 0, RUN);

		rig_wait(&rig.a, SECOND);
		sweep("203.0.113.4:2000", FRESH_PORTS, 10);
		assert_latched(alice);
	}
}

TEST(test_a_sweep_that_never_pauses_does_not_hold_the_flow)
{
	struct endpoint tried = sweep("203.0.113.4:1000", FRESH_PORTS, 10);
	struct sender forger = { &rig.a, endpoint_string(&tried), SWEEP_SSRC, 2000 };

	for (unsigned int i = 0; i < RUN; i++) {
		forger.sequence += 50;
		rtp(&forger);
		speak(&alice, 1);
	}
	assert_latched(alice);
}

TEST(test_a_party_that_only_keeps_alive_gets_past_a_forged_sweep)
{
	sweep("203.0.113.4:1000", FRESH_PORTS, 1);
	rig_wait(&rig.a, PAUSE);
	passes(junk(&alice));
	sweep("203.0.113.4:2000", FRESH_PORTS, 1);
	assert_latched(alice);
}

TEST(test_a_forged_sweep_does_not_open_the_partys_flow_to_a_stranger)
{
	for (int before = 0; before < 2; before++) {
		new_call(NULL);
		unguard();
		if (before)
			sweep("203.0.113.4:1000", FRESH_PORTS, 1);
		speak(&alice, 20);
		if (!before)
			sweep(alice.from, ONE_PORT, 1);
		assert_int_equal(speak(&stranger, 50), 50);
	}
}

TEST(test_a_forged_better_rank_neither_takes_nor_keeps_the_flow)
{
	open_policy();
	sweep("203.0.113.200:1000", FRESH_PORTS, 1);
	assert_in_range(speak(&alice, 20), 0, RUN);
	sweep("203.0.113.200:2000", FRESH_PORTS, 3);
	assert_latched(alice);
}

TEST(test_one_packet_from_an_unknown_address_does_not_hold_an_unguarded_flow)
{
	unguard();
	passes(rtp(&stranger));
	assert_in_range(speak(&alice, 20), 1, RUN);
	assert_int_equal(speak(&stranger, 50), 50);
}

static void ring(void)
{
	rig.a.terms.flags = 0;
	rig_apply(&rig.a, EXCHANGE_NONE);
}

static void answer(void)
{
	rig.a.terms.flags = FLOW_SIGNALLED;
	rig_apply(&rig.a, EXCHANGE_ANSWERED);
}

#define assert_unlatched() \
	assert_int_equal(rig_row(&rig.a)->cold->state.head.latch.strength, STRENGTH_NONE)

TEST(test_a_primer_is_judged_when_the_answer_comes)
{
	ring();
	fails(rtp(&alice), NO_ANSWER);
	sweep(stranger.from, FRESH_PORTS, 1);
	fails(rtp(&stranger), NO_ANSWER);
	answer();
	assert_latched(alice);
	passes(rtp(&bob));
}

TEST(test_a_sweepers_later_primer_does_not_beat_the_partys)
{
	unguard();
	ring();
	sweep(stranger.from, FRESH_PORTS, 1);
	fails(rtp(&alice), NO_ANSWER);
	rig_wait(&rig.a, SECOND);
	sweep(stranger.from, FRESH_PORTS, 1);
	answer();
	sweep(stranger.from, FRESH_PORTS, 1);
	assert_latched(alice);
}

TEST(test_a_primer_gives_nothing_that_its_source_could_not_have_later)
{
	ring();
	fails(rtp(&stranger), NO_ANSWER);
	fails(rtcp(&alice), NO_ANSWER);
	answer();
	assert_unlatched();

	ring();
	fails(rtp(&neighbour), NO_ANSWER);
	rig_wait(&rig.a, 3 * SECOND);
	answer();
	assert_unlatched();

	ring();
	fails(rtp(&neighbour), NO_ANSWER);
	answer();
	passes(junk(&alice));
	assert_latched(alice);

	ring();
	unguard();
	rig.a.terms.sdp = rig.a.terms.fallback = at("198.51.100.7:4000");
	fails(rtp(&stranger), NO_ANSWER);
	answer();
	assert_unlatched();
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RULE(test_the_partys_first_packet_displaces_a_sweeper_even_if_that_streams),
		RULE(test_a_displaced_sweeper_stays_out_while_the_party_only_listens),
		RULE(test_a_sweep_that_bears_the_partys_address_costs_it_one_run_at_most),
		RULE(test_a_sweep_that_never_pauses_does_not_hold_the_flow),
		RULE(test_a_party_that_only_keeps_alive_gets_past_a_forged_sweep),
		RULE(test_a_forged_sweep_does_not_open_the_partys_flow_to_a_stranger),
		RULE(test_a_forged_better_rank_neither_takes_nor_keeps_the_flow),
		RULE(test_one_packet_from_an_unknown_address_does_not_hold_an_unguarded_flow),
		RULE(test_a_primer_is_judged_when_the_answer_comes),
		RULE(test_a_sweepers_later_primer_does_not_beat_the_partys),
		RULE(test_a_primer_gives_nothing_that_its_source_could_not_have_later),
	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
