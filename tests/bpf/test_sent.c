/* SPDX-License-Identifier: BSD-2-Clause */
/* What is sent to each party is counted exactly, whoever sends it and whenever partners change. */
#include <pthread.h>
#include <stdatomic.h>

#include "senders.h"

#define RTP_LENGTH 172
#define CHANGES	   20000

static struct side third;
static struct sender carol;

static int three_parties(void **state)
{
	const struct port_request request = { .family = AF_INET, .owner = &third };

	ports_release(rig.datapath->ports, &third.ports);
	new_call(state);
	assert_int_equal(ports_take(rig.datapath->ports, &request, &third.ports, NULL), 0);
	third.terms = rig.b.terms;
	third.terms.sdp = third.terms.fallback = at("198.51.100.33:8000");
	rig_apply(&third, EXCHANGE_ANSWERED);
	carol = (struct sender){ &third, "198.51.100.33:8000", 0xca501, 100 };
	return 0;
}

static struct tally sent_to(const struct side *side)
{
	struct flow_report report;

	flow_report(rig.datapath, side->ports.flow, &report);
	return report.sent;
}

static void assert_sent(const struct side *side, __u64 packets)
{
	assert_int_equal(sent_to(side).packets, packets);
	assert_int_equal(sent_to(side).bytes, packets * RTP_LENGTH);
}

static void talk(struct sender *sender, int packets)
{
	while (packets--)
		passes(rtp(sender));
}

static void send_to(struct side *side, const struct side *peer)
{
	side->terms.peer = peer->ports.flow;
	rig_apply(side, EXCHANGE_NONE);
}

TEST(test_every_sender_and_both_paths_count_and_nothing_passes_to_a_new_partner)
{
	struct datagram datagram = rig_datagram(&rig.a, alice.from);

	talk(&alice, 10);
	talk(&bob, 5);
	talk(&carol, 3);
	fill_rtp(&datagram, alice.ssrc, alice.sequence++, 0, 8);
	assert_true(rig_socket_path(&datagram, clock_coarse()));
	fails(rtp(&stranger), NOT_ALLOWED);
	assert_sent(&rig.a, 8);
	assert_sent(&rig.b, 11);
	assert_sent(&third, 0);

	send_to(&rig.a, &third);
	talk(&alice, 20);
	assert_sent(&rig.b, 11);
	assert_sent(&third, 20);

	third.terms.controls.mode = MODE_LOOPBACK;
	rig_apply(&third, EXCHANGE_NONE);
	fails(rtp(&alice), GATED);
	talk(&carol, 2);
	assert_sent(&third, 22);
	assert_sent(&rig.a, 8);
}

TEST(test_rtcp_counts_where_it_leaves)
{
	rig.a.terms.rtcp_peer = third.ports.flow;
	rig_apply(&rig.a, EXCHANGE_NONE);
	talk(&alice, 4);
	passes(rtcp(&alice));
	assert_sent(&rig.b, 4);
	assert_int_equal(sent_to(&third).packets, 1);
}

TEST(test_a_flow_that_is_freed_leaves_its_partner_sound)
{
	talk(&alice, 2);
	talk(&carol, 7);
	send_to(&rig.a, &third);
	talk(&alice, 3);
	ports_release(rig.datapath->ports, &third.ports);
	assert_sent(&rig.a, 7);
	assert_int_equal(row_view(rig.table, rig.a.ports.flow).peer, NO_FLOW);
	fails(rtp(&alice), NO_DESTINATION);
	assert_latched(alice);
}

TEST(test_the_counts_are_restored_once_in_any_order)
{
	struct saved_flow a, b;

	talk(&alice, 9);
	talk(&bob, 4);
	flow_save(rig.datapath, rig.a.ports.flow, EXCHANGE_NONE, &a);
	flow_save(rig.datapath, rig.b.ports.flow, EXCHANGE_NONE, &b);
	three_parties(NULL);
	for (int i = 0; i < 2; i++) {
		flow_restore(rig.datapath, rig.a.ports.flow, &a);
		flow_restore(rig.datapath, rig.b.ports.flow, &b);
		assert_sent(&rig.a, 4);
		assert_sent(&rig.b, 9);
	}
}

static struct {
	struct frame frame;
	atomic_bool stop;
	atomic_long rounds;
	__u64 to_bob, to_carol;
} flood;

static void *run_flood(void *unused)
{
	struct datagram out;
	struct frame output;

	for (; !flood.stop; flood.rounds++) {
		if (rig_run_into(&flood.frame, &output) != XDP_REDIRECT)
			continue;
		frame_read(&output, &out);
		++*(out.to.port == 6000 ? &flood.to_bob : &flood.to_carol);
	}
	return unused;
}

TEST(test_partners_change_while_another_cpu_sends)
{
	struct datagram datagram = rig_datagram(&rig.a, alice.from);
	struct side *sides[] = { &rig.b, &third };
	__u64 at_parting = 0;
	pthread_t thread;
	int late = 0;

	fill_rtp(&datagram, 1, 1, 0, 8);
	frame_build(&flood.frame, &datagram);
	assert_int_equal(pthread_create(&thread, NULL, run_flood, NULL), 0);
	for (long i = 0; i < CHANGES || flood.rounds < CHANGES; i++) {
		struct side *next = sides[i % 2], *last = sides[!(i % 2)];

		/* Since it was parted, this one must have got nothing. */
		late += i && sent_to(next).packets != at_parting;
		send_to(&rig.a, next);
		at_parting = sent_to(last).packets;
		for (volatile unsigned int delay = below(4000); delay; delay--)
			;
	}
	flood.stop = true;
	pthread_join(thread, NULL);
	assert_int_equal(late, 0);
	assert_sent(&rig.b, flood.to_bob);
	assert_sent(&third, flood.to_carol);
	assert_true(flood.to_bob + flood.to_carol > 0);
}

#define SENT(test) cmocka_unit_test_setup(test, three_parties)

int main(void)
{
	const struct CMUnitTest tests[] = {
		SENT(test_every_sender_and_both_paths_count_and_nothing_passes_to_a_new_partner),
		SENT(test_rtcp_counts_where_it_leaves),
		SENT(test_a_flow_that_is_freed_leaves_its_partner_sound),
		SENT(test_the_counts_are_restored_once_in_any_order),
		SENT(test_partners_change_while_another_cpu_sends),
	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
