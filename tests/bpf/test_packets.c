/* SPDX-License-Identifier: BSD-2-Clause */
/* Frames in, frames out: headers, checksums, and all that is not ours to touch. */
#include "budget.h"
#include "rig.h"

#define A4 "203.0.113.4:61000"
#define A6 "[2001:db8:1::4]:61000"

static const int families[] = { AF_INET, AF_INET6 };

static struct datagram rtp_from_a(void)
{
	struct datagram datagram = rig_datagram(&rig.a, ip_is_v4(&rig.a.ports.local) ? A4 : A6);

	fill_rtp(&datagram, 0xa, 1, 160, 8);
	return datagram;
}

/* Checks all but the checksum, whose state it returns. */
static enum checksum forward_to_b(const struct datagram *in)
{
	struct datagram out;

	assert_int_equal(rig_send(in), XDP_REDIRECT);
	frame_read(&rig.output, &out);
	assert_memory_equal(rig.output.bytes, gateway_mac, 6);
	assert_memory_equal(rig.output.bytes + 6, relay_mac, 6);
	assert_true(ip_equal(&out.from.ip, &rig.b.ports.local));
	assert_int_equal(out.from.port, rig.b.ports.port);
	assert_true(endpoint_equal(&out.to, &rig.b.terms.sdp));
	assert_int_equal(out.ttl, in->ttl - 1);
	assert_int_equal(out.tos, rig.b.terms.tos | (in->tos & 3)); /* our DSCP, and its ECN */
	assert_int_equal(out.length, in->length);
	if (in->checksum != SUM_WRONG)
		assert_memory_equal(out.payload, in->payload, in->length);
	return out.checksum;
}

static void assert_passes_untouched(const struct frame *frame)
{
	struct row_copy before = rig_copy(&rig.a), after;

	assert_int_equal(rig_run(frame), XDP_PASS);
	assert_int_equal(rig.output.length, frame->length);
	assert_memory_equal(rig.output.bytes, frame->bytes, frame->length);
	after = rig_copy(&rig.a);
	assert_memory_equal(&before, &after, sizeof(before));
}

static void assert_left_to_stack(const struct datagram *datagram)
{
	struct frame frame;

	frame_build(&frame, datagram);
	assert_passes_untouched(&frame);
}

static void for_each_crossing(void (*test)(int from, int to))
{
	for (int i = 0; i < 4 * RIG_MODES; i++) {
		rig.mode = XDP_MODE_NATIVE + i / 4;
		rig_call(families[i & 1], families[i >> 1 & 1]);
		test(families[i & 1], families[i >> 1 & 1]);
	}
	rig.mode = XDP_MODE_NATIVE;
}

static void cross_with_every_checksum(int from, int to)
{
	static const size_t lengths[] = { 0, 1, 7, 8, 11, 12, 13, 127, 128, 129, 172, 1451, 1452 };
	struct datagram datagram = rtp_from_a();
	__u64 packets = 4, bytes = packets * datagram.length;

	rig.b.terms.tos = 184;
	rig_apply(&rig.b, EXCHANGE_NONE);
	for (datagram.tos = 32; datagram.tos < 36; datagram.tos++)
		assert_int_equal(forward_to_b(&datagram), SUM_RIGHT);
	for (size_t i = 0; i < ARRAY_SIZE(lengths); i++) {
		fill_junk(&datagram, lengths[i]);
		datagram.checksum = SUM_RIGHT;
		assert_int_equal(forward_to_b(&datagram), SUM_RIGHT);
		datagram.checksum = SUM_UNFINISHED;
		assert_int_equal(forward_to_b(&datagram),
				 rig.mode != XDP_MODE_NATIVE ? SUM_UNFINISHED : SUM_RIGHT);
		packets += 2;
		bytes += 2 * lengths[i];
	}
	assert_int_equal(rig_row(&rig.a)->hot->fast.packets, packets);
	assert_int_equal(rig_row(&rig.a)->hot->fast.bytes, bytes);

	datagram.checksum = SUM_WRONG;
	assert_int_equal(forward_to_b(&datagram), SUM_WRONG);
	datagram.checksum = SUM_ZERO;
	if (from == AF_INET6)
		assert_left_to_stack(&datagram);
	else
		assert_int_equal(forward_to_b(&datagram), to == AF_INET ? SUM_ZERO : SUM_RIGHT);
}

static void test_every_family_mode_and_checksum(void **state)
{
	(void)state;
	for_each_crossing(cross_with_every_checksum);
}

/*
 * One word of the payload takes every value, so the checksum does too: 0xffff, and the pseudo-sum.
 */
static void test_every_value_of_the_checksum(void **state)
{
	(void)state;
	for (int round = 0; round < 3; round++) {
		enum checksum kind = round == 2 ? SUM_UNFINISHED : SUM_RIGHT;
		struct datagram datagram, out;
		int others = 0;

		rig.mode = round ? XDP_MODE_GENERIC : XDP_MODE_NATIVE;
		rig_call(AF_INET, AF_INET);
		datagram = rtp_from_a();
		datagram.checksum = kind;
		assert_int_equal(rig_send(&datagram), XDP_REDIRECT);
		datagram.length = 14;
		for (unsigned int word = 0; word < 0xffff; word++) {
			datagram.payload[12] = word >> 8;
			datagram.payload[13] = word;
			assert_int_equal(rig_send(&datagram), XDP_REDIRECT);
			frame_read(&rig.output, &out);
			others += out.checksum != kind;
		}
		/* Exactly one unfinished checksum is, by chance, right as well. */
		assert_int_equal(others, kind == SUM_UNFINISHED);
	}
	rig.mode = XDP_MODE_NATIVE;
}

static void test_a_new_latch_is_answered_through_the_hop_it_came_from(void **state)
{
	struct datagram first, reply, out;
	struct flow_event event;

	(void)state;
	rig_call(AF_INET, AF_INET);
	first = rtp_from_a();
	forward_to_b(&first);
	assert_int_equal(rig_events(EVENT_LATCH, &event, NULL), 1);
	assert_true(endpoint_equal(&event.source, &first.from));
	assert_int_equal(event.flow, rig.a.ports.flow);
	assert_int_equal(event.rank, RANK_ADDRESS);

	reply = rig_datagram(&rig.b, "198.51.100.33:6000");
	fill_rtp(&reply, 0xb, 1, 0, 8);
	assert_int_equal(rig_send(&reply), XDP_TX);
	frame_read(&rig.output, &out);
	assert_memory_equal(rig.output.bytes, sender_mac, 6);
	assert_true(endpoint_equal(&out.from, &first.to));
	assert_true(endpoint_equal(&out.to, &first.from));

	rig_events(EVENT_LATCH, NULL, NULL);
	forward_to_b(&first);
	assert_int_equal(rig_events(EVENT_LATCH, NULL, NULL), 0);
}

static void truncate_everywhere(int from, int to)
{
	struct datagram datagram = rtp_from_a();
	struct frame frame;

	(void)to;
	frame_build(&frame, &datagram);
	/* The kernel makes no test run of a socket buffer without a whole IP header. */
	while (--frame.length >= (rig.mode != XDP_MODE_TC ? 14U : from == AF_INET ? 34 : 54))
		assert_passes_untouched(&frame);
}

static void test_truncated_frames_pass(void **state)
{
	(void)state;
	for_each_crossing(truncate_everywhere);
}

static void test_odd_headers_pass(void **state)
{
	static const struct {
		int family;
		size_t offset;
		__u8 value;
	} edits[] = {
		{ AF_INET, 0, 0xff },	/* for another link address */
		{ AF_INET, 12, 0x81 },	/* a VLAN tag */
		{ AF_INET, 13, 0x06 },	/* ARP */
		{ AF_INET, 14, 0x46 },	/* options */
		{ AF_INET, 14, 0x44 },	/* a header too short to be one */
		{ AF_INET, 14, 0x65 },	/* the wrong version */
		{ AF_INET, 17, 19 },	/* a total length inside the header */
		{ AF_INET, 20, 0x20 },	/* a first fragment */
		{ AF_INET, 21, 0x01 },	/* a later one */
		{ AF_INET, 23, 6 },	/* TCP */
		{ AF_INET, 26, 127 },	/* from loopback */
		{ AF_INET, 26, 224 },	/* from a multicast address */
		{ AF_INET, 29, 9 },	/* from the relay's own */
		{ AF_INET, 33, 10 },	/* to another address */
		{ AF_INET, 36, 0 },	/* to a port outside the range */
		{ AF_INET, 39, 7 },	/* a UDP length inside its header */
		{ AF_INET, 38, 1 },	/* and one past the end */
		{ AF_INET6, 14, 0x40 }, /* the wrong version */
		{ AF_INET6, 19, 4 },	/* a payload length that UDP's contradicts */
		{ AF_INET6, 20, 0 },	/* hop-by-hop options */
		{ AF_INET6, 20, 44 },	/* a fragment */
		{ AF_INET6, 20, 58 },	/* ICMPv6 */
		{ AF_INET6, 22, 0xff }, /* from a multicast address */
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(edits); i++) {
		struct datagram datagram;
		struct frame frame;

		rig_call(edits[i].family, AF_INET);
		datagram = rtp_from_a();
		frame_build(&frame, &datagram);
		frame.bytes[edits[i].offset] = edits[i].value;
		if (edits[i].family == AF_INET)
			frame_fix_ipv4_checksum(&frame);
		assert_passes_untouched(&frame);
	}
}

static void test_a_damaged_ip_header_and_a_mapped_source_pass(void **state)
{
	struct datagram datagram;
	struct frame frame;

	(void)state;
	rig_call(AF_INET, AF_INET);
	datagram = rtp_from_a();
	frame_build(&frame, &datagram);
	frame.bytes[22]--;
	assert_passes_untouched(&frame);

	rig_call(AF_INET6, AF_INET);
	datagram = rtp_from_a();
	datagram.from = at(A4);
	assert_left_to_stack(&datagram);
}

static void test_a_free_port_in_the_range_is_the_hosts(void **state)
{
	struct datagram datagram;
	struct side gone;

	(void)state;
	rig_call(AF_INET, AF_INET);
	datagram = rtp_from_a();
	forward_to_b(&datagram);
	gone = rig.a;
	ports_release(rig.datapath->ports, &rig.a.ports);
	assert_int_equal(rig_send(&datagram), XDP_PASS);

	datagram = rig_datagram(&rig.b, "198.51.100.33:6000");
	assert_int_equal(rig_send(&datagram), XDP_DROP);
	assert_int_equal(drops_read(&rig_row(&rig.b)->cold->drops, REASON_NO_DESTINATION), 1);
	assert_int_equal(rig_row(&gone)->cold->state.head.latch.strength, STRENGTH_NONE);
}

/* An earlier agent's program has an index of its own, which this agent does not keep current. */
static void test_a_row_takes_only_packets_for_its_own_port(void **state)
{
	struct datagram datagram;

	(void)state;
	rig_call(AF_INET, AF_INET);
	datagram = rtp_from_a();
	datagram.to.port = RIG_PORT_MIN - 2;
	port_index_set(&rig.table->shared.ports[0], datagram.to.port, rig.a.ports.flow);
	assert_left_to_stack(&datagram);
	port_index_set(&rig.table->shared.ports[0], datagram.to.port, NO_FLOW);
}

static void test_the_index_overrules_the_likely_row(void **state)
{
	struct datagram datagram;

	(void)state;
	rig_call(AF_INET, AF_INET);
	datagram = rtp_from_a();
	for (__u32 shift = 2; shift <= 2000; shift *= 10) {
		rig_config()->port_min -= shift;
		assert_int_equal(forward_to_b(&datagram), SUM_RIGHT);
		rig_config()->port_min += shift;
	}
}

static void test_ethernet_padding_is_not_payload(void **state)
{
	struct datagram datagram;
	struct frame frame;

	(void)state;
	rig_call(AF_INET, AF_INET);
	datagram = rtp_from_a();
	datagram.length = 4; /* the start of an RTP header, which the padding must not complete */
	frame_build(&frame, &datagram);
	frame.length = 60;
	assert_int_equal(rig_run(&frame), XDP_REDIRECT);
	assert_int_equal(rig_row(&rig.a)->hot->fast.bytes, 4);
	assert_int_equal(rig_row(&rig.a)->cold->state.head.latch.strength, STRENGTH_SOFT);
}

static void leave_what_cannot_be_sent(int from, int to)
{
	struct hop *hop = &rig_row(&rig.b)->cold->state.head.hop;
	struct datagram datagram = rtp_from_a();
	size_t fits = 1500 - 8 - (to == AF_INET ? 20 : 40);

	(void)from;
	forward_to_b(&datagram);
	fill_junk(&datagram, fits);
	forward_to_b(&datagram);
	fill_junk(&datagram, fits + 1);
	assert_left_to_stack(&datagram);

	fill_junk(&datagram, 100);
	hop->abilities = HOP_TAKES_FRAMES | HOP_TAKES_SKBS;
	datagram.checksum = SUM_UNFINISHED;
	if (rig.mode == XDP_MODE_GENERIC)
		assert_left_to_stack(&datagram);
	datagram.checksum = SUM_RIGHT;
	hop->abilities = rig.mode != XDP_MODE_NATIVE ? HOP_TAKES_FRAMES : HOP_TAKES_SKBS;
	assert_left_to_stack(&datagram);
}

static void test_what_cannot_be_sent_is_left_uncounted(void **state)
{
	(void)state;
	for_each_crossing(leave_what_cannot_be_sent);
}

static void run_out_the_ttl(int from, int to)
{
	struct datagram datagram = rtp_from_a();

	(void)from, (void)to;
	datagram.ttl = 2;
	forward_to_b(&datagram);
	datagram.ttl = 1;
	assert_int_equal(rig_send(&datagram), XDP_DROP);
	assert_int_equal(drops_read(&rig_row(&rig.a)->cold->drops, REASON_TTL_EXPIRED), 1);
}

static void test_the_ttl_runs_out(void **state)
{
	(void)state;
	for_each_crossing(run_out_the_ttl);
}

static void copy_rtcp_and_captures(int from, int to)
{
	struct datagram datagram = rtp_from_a();
	__u8 payload[EVENT_PAYLOAD_MAX];
	struct flow_event event;

	(void)from, (void)to;
	forward_to_b(&datagram);
	assert_int_equal(rig_events(EVENT_CAPTURE, NULL, NULL), 0);

	fill_rtcp(&datagram, 0xa);
	for (int i = 0; i < 5 * FLOW_RTCP_COPIES; i++)
		forward_to_b(&datagram);
	/* The window may have turned once. */
	assert_in_range(rig_events(EVENT_RTCP, &event, payload), FLOW_RTCP_COPIES,
			2 * FLOW_RTCP_COPIES);
	assert_memory_equal(payload, datagram.payload, 8);

	flow_capture(rig.datapath, rig.a.ports.flow, true);
	fill_junk(&datagram, 1000);
	forward_to_b(&datagram);
	datagram.from.port++;
	assert_int_equal(rig_send(&datagram), XDP_DROP);
	assert_int_equal(rig_events(EVENT_CAPTURE, &event, payload), 2);
	assert_int_equal(event.detail, REASON_LATCHED_ELSEWHERE);
	assert_int_equal(event.copied, 1000);
	assert_memory_equal(payload, datagram.payload, 1000);
}

static void test_rtcp_and_captures_are_copied(void **state)
{
	(void)state;
	for_each_crossing(copy_rtcp_and_captures);
}

static void test_a_flood_reaches_the_agent_at_a_bounded_rate(void **state)
{
	const struct ice_credentials ice = { "ufragABC", "passwordpasswordpassword" };
	struct datagram flood, check;
	__u64 began = clock_coarse(), windows;
	int passed = 0;

	(void)state;
	rig_call(AF_INET, AF_INET);
	rig.a.terms.keys.ice = &ice;
	rig_apply(&rig.a, EXCHANGE_ANSWERED);
	flood = rig_datagram(&rig.a, "203.0.113.66:1");
	fill_stun(&flood);
	for (flood.from.port = 1; flood.from.port <= 20000; flood.from.port++)
		passed += rig_send(&flood) == XDP_PASS;
	windows = (clock_coarse() >> WINDOW_EIGHTH) - (began >> WINDOW_EIGHTH) + 1;
	assert_in_range(passed, GROUP_KEY_CHECKS, windows * GROUP_KEY_CHECKS);
	assert_int_equal(drops_read(&rig_row(&rig.a)->cold->drops, REASON_KEY_RATE),
			 20000 - passed);
	assert_in_range(rig_events(EVENT_REFUSED, NULL, NULL), 1,
			(windows / 8 + 2) * FLOW_REFUSAL_EVENTS);

	/* One bucket in 4,096 is the flood's, so ask as two parties. */
	check = rig_datagram(&rig.a, A4);
	fill_stun(&check);
	passed = rig_send(&check) == XDP_PASS;
	check.from = at("203.0.113.77:5000");
	assert_true(passed || rig_send(&check) == XDP_PASS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_every_family_mode_and_checksum),
		cmocka_unit_test(test_every_value_of_the_checksum),
		cmocka_unit_test(test_a_new_latch_is_answered_through_the_hop_it_came_from),
		cmocka_unit_test(test_truncated_frames_pass),
		cmocka_unit_test(test_odd_headers_pass),
		cmocka_unit_test(test_a_damaged_ip_header_and_a_mapped_source_pass),
		cmocka_unit_test(test_a_free_port_in_the_range_is_the_hosts),
		cmocka_unit_test(test_a_row_takes_only_packets_for_its_own_port),
		cmocka_unit_test(test_the_index_overrules_the_likely_row),
		cmocka_unit_test(test_ethernet_padding_is_not_payload),
		cmocka_unit_test(test_what_cannot_be_sent_is_left_uncounted),
		cmocka_unit_test(test_the_ttl_runs_out),
		cmocka_unit_test(test_rtcp_and_captures_are_copied),
		cmocka_unit_test(test_a_flood_reaches_the_agent_at_a_bounded_rate),
	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
