/* SPDX-License-Identifier: BSD-2-Clause */
/* Loss, reordering and jitter as the loaded program measures them, and counts that grow old. */
#include "senders.h"
#include "table/report.h"

static struct flow_report report_of_a(void)
{
	struct flow_report report;

	report_read(rig.table, rig.a.ports.flow, &report);
	return report;
}

TEST(test_loss_and_reordering_across_a_wrap_a_jump_and_two_ssrcs)
{
	const __u16 order[] = { 65533, 65534, 1, 0, 2, 5, 30000, 6, 40000, 40001, 40003 };
	const struct meter *meter = &rig_row(&rig.a)->cold->meter;
	struct sender video = alice;

	video.ssrc++;
	for (size_t i = 0; i < ARRAY_SIZE(order); i++) {
		alice.sequence = order[i];
		passes(rtp(&alice));
		if (i < 6)
			passes(rtp(&video));
	}
	assert_int_equal(meter->lost, 4); /* 65535, 3, 4 and 40002 */
	assert_int_equal(meter->reordered, 1);
	assert_int_equal(meter->streams[meter->previous].index, 65535);
}

/* Sends a packet of each stream in turn, and loses a tenth of each. */
static void send_in_turn(struct sender *streams, int count, int rounds)
{
	for (int round = 0; round < rounds; round++) {
		for (int i = 0; i < count; i++) {
			if (round % 10 == i % 8 + 1)
				streams[i].sequence++;
			else
				passes(typed(&streams[i], i ? 96 : 8));
		}
	}
}

TEST(test_each_stream_of_a_bundle_is_followed)
{
	for (int count = 1; count <= METER_STREAMS; count++) {
		struct sender streams[METER_STREAMS], rebound;

		new_call(NULL);
		for (int i = 0; i < count; i++)
			streams[i] =
				(struct sender){ &rig.a, alice.from, 100 + i, 65500 - 9000 * i };
		send_in_turn(streams, count, 100);
		assert_int_equal(report_of_a().lost, 10 * count);
		assert_int_equal(report_of_a().reordered, 0);
		assert_true(report_of_a().has_jitter);
		assert_false(report_of_a().too_many_ssrcs);

		/* Any of them may be the first to show that the NAT has rebound. */
		rebound = moved(streams[count / 2], neighbour.from);
		rig_wait(&rig.a, PAUSE);
		passes(rtp(&rebound));
	}
}

TEST(test_more_streams_than_slots_are_owned_up_to)
{
	struct sender streams[METER_STREAMS + 1];

	for (size_t i = 0; i < ARRAY_SIZE(streams); i++)
		streams[i] = (struct sender){ &rig.a, alice.from, 100 + i, 0 };
	send_in_turn(streams, ARRAY_SIZE(streams), 50);
	assert_true(report_of_a().too_many_ssrcs);
}

TEST(test_streams_that_have_ended_give_up_their_slots)
{
	struct sender streams[2] = { alice, alice };

	for (int change = 0; change < 3 * METER_STREAMS; change++) {
		streams[1].ssrc++;
		send_in_turn(streams, 2, 10);
	}
	assert_int_equal(report_of_a().lost, 2 * 3 * METER_STREAMS);
}

TEST(test_a_gap_while_no_agent_ran_is_not_the_partys_loss)
{
	passes(rtp(&alice));
	alice.sequence += 50;
	row_adopt(rig.table, rig.a.ports.flow);
	passes(rtp(&alice));
	alice.sequence++;
	passes(rtp(&alice));
	assert_int_equal(report_of_a().lost, 1);
}

TEST(test_no_count_wraps_at_32_bits_and_few_packets_are_timed)
{
	const __u64 start = UINT32_MAX, packets = 0x11000;
	struct datagram datagram = rig_datagram(&rig.a, alice.from);
	struct flow *row = rig_row(&rig.a);
	__u64 timed = 0;

	row->hot->fast = (struct tally){ start, start };
	drops_set(&row->cold->drops, REASON_NOT_ALLOWED, start);
	row->cold->meter.reordered = start;
	row->cold->meter.lost = INT32_MAX;
	row->cold->state.head.version = -VERSION_STEP;
	for (__u64 sent = 1; sent <= packets; sent++) {
		fill_rtp(&datagram, 1, sent, clock_precise() / (SECOND / 8000), 8);
		assert_int_equal(rig_send(&datagram), XDP_REDIRECT);
		timed += !row->hot->shortcut.calm;
	}
	assert_in_range(timed, packets / METER_SAMPLE_RATE / 2, packets / 4);

	passes(rtp(&(struct sender){ &rig.a, alice.from, 1, (__u16)(packets + 4) }));
	passes(rtp(&(struct sender){ &rig.a, alice.from, 1, (__u16)(packets + 1) }));
	fails(rtp(&stranger), NOT_ALLOWED);
	assert_int_equal(report_of_a().fast.packets, start + packets + 2);
	assert_int_equal(report_of_a().fast.bytes, start + (packets + 2) * datagram.length);
	assert_int_equal(report_of_a().refused, start + 1);
	assert_int_equal(report_of_a().reordered, start + 1);
	assert_int_equal(report_of_a().lost, INT32_MAX + 2LL);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		RULE(test_loss_and_reordering_across_a_wrap_a_jump_and_two_ssrcs),
		RULE(test_each_stream_of_a_bundle_is_followed),
		RULE(test_more_streams_than_slots_are_owned_up_to),
		RULE(test_streams_that_have_ended_give_up_their_slots),
		RULE(test_a_gap_while_no_agent_ran_is_not_the_partys_loss),
		RULE(test_no_count_wraps_at_32_bits_and_few_packets_are_timed),
	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
