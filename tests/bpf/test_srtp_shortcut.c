/* SPDX-License-Identifier: BSD-2-Clause */
/* A converted call takes a shortcut too, which sends and counts just what the full stages would. */
#include <linux/if_ether.h>

#include "secure.h"

#define TEST(name) cmocka_unit_test_teardown(name, secure_hang_up)

#define SSRC 1
#define USES (SHORTCUT_STALE | SHORTCUT_FOR_NATIVE | SHORTCUT_FOR_SKBS | SHORTCUT_FOR_SRTP)

static __u16 sequence;

static __u32 uses(const struct phone *phone)
{
	return rig_row(phone->side)->hot->shortcut.sequence & USES;
}

/* The agent takes an SSRC's first packet, and the second builds the shortcut. */
static void begin_talking(const struct phone *phone)
{
	phone_is_heard(phone, SSRC, ++sequence);
	assert_int_equal(phone_is_heard(phone, SSRC, ++sequence), BY_XDP);
}

/* With the rows' states wiped behind its back, only the shortcut can do anything. */
static int send_by_shortcut(const struct phone *phone, const char *source)
{
	struct media plain = some_rtp(SSRC, ++sequence, 172), wire = phone_protect(phone, &plain);
	struct flow_state *a = &rig_row(&rig.a)->cold->state, *b = &rig_row(&rig.b)->cold->state;
	const struct flow_state states[] = { *a, *b };
	struct datagram datagram = rig_datagram(phone->side, source);
	int verdict;

	datagram.length = wire.length;
	memcpy(datagram.payload, wire.bytes, wire.length);
	*a = *b = (struct flow_state){ 0 };
	verdict = rig_send(&datagram);
	*a = states[0];
	*b = states[1];
	assert_false(rig_row(phone->side)->hot->shortcut.busy);
	return verdict;
}

static void test_it_writes_the_headers_that_the_full_stages_do(void **state)
{
	(void)state;
	for (int i = 0; i < 4 * RIG_MODES; i++) {
		const int family = i & 1 ? AF_INET6 : AF_INET;
		const struct phone *phone = i & 2 ? &alice : &bob;
		struct datagram in_full, out;
		struct frame expected;

		secure_call(CM_80, NULL, family, family);
		rig.mode = XDP_MODE_NATIVE + i / 4;
		rig.a.terms.tos = rig.b.terms.tos = 0xb8;
		rig_apply(&rig.a, EXCHANGE_NONE);
		rig_apply(&rig.b, EXCHANGE_NONE);
		begin_talking(phone);
		expected = rig.output;
		frame_read(&expected, &in_full);
		assert_int_equal(uses(phone), SHORTCUT_FOR_SRTP);

		assert_in_range(send_by_shortcut(phone, phone->source), XDP_TX, XDP_REDIRECT);
		frame_read(&rig.output, &out);
		assert_memory_equal(rig.output.bytes, expected.bytes, ETH_HLEN);
		assert_true(endpoint_equal(&out.from, &in_full.from));
		assert_true(endpoint_equal(&out.to, &in_full.to));
		assert_int_equal(out.tos, in_full.tos);
		assert_int_equal(out.ttl, in_full.ttl);
		assert_int_equal(out.length, in_full.length);
	}
}

static void test_it_serves_no_stranger_and_no_other_programs_build(void **state)
{
	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	begin_talking(&alice);
	assert_int_equal(send_by_shortcut(&alice, "203.0.113.4:62000"), XDP_PASS);
	assert_int_equal(send_by_shortcut(&alice, alice.source), XDP_REDIRECT);
	rig_row(&rig.a)->hot->shortcut.sequence += SHORTCUT_STEP;
	assert_int_equal(send_by_shortcut(&alice, alice.source), XDP_PASS);
}

static void test_a_packet_that_just_fills_the_mtu_stays_in_xdp(void **state)
{
	const size_t longest = 1500 - 28 - 10;

	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	begin_talking(&alice);
	for (size_t length = longest - 2UL * MTU_UNIT; length <= longest + 1; length++) {
		struct media plain = some_rtp(SSRC, ++sequence, length);

		assert_int_equal(phone_send_raw(&alice, &plain).path,
				 length <= longest ? BY_XDP : BY_AGENT);
	}
}

static void test_a_packet_with_no_hop_left_goes_no_further(void **state)
{
	struct datagram datagram;

	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	begin_talking(&alice);
	datagram = rig_datagram(&rig.a, alice.source);
	fill_rtp(&datagram, SSRC, ++sequence, 0, 8);
	datagram.ttl = 1;
	assert_int_equal(rig_send(&datagram), XDP_DROP);
	datagram.ttl = 2;
	assert_int_equal(rig_send(&datagram), XDP_REDIRECT);
}

static void test_a_limit_still_cuts_a_flood(void **state)
{
	size_t passed = 0;

	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	rig.a.terms.controls.max_kbps = 16;
	rig.a.terms.bucket = rig.a.ports.flow;
	rig_apply(&rig.a, EXCHANGE_NONE);
	begin_talking(&alice);
	for (int i = 0; i < 100; i++) {
		struct media plain = some_rtp(SSRC, ++sequence, 172);

		passed += phone_send_raw(&alice, &plain).sent.length > 0;
	}
	assert_in_range(passed, 1, 99);
}

static struct tally sent_to(const struct side *side)
{
	struct flow_report report;

	flow_report(rig.datapath, side->ports.flow, &report);
	return report.sent;
}

static void test_what_is_sent_is_counted_with_the_tag_that_it_has(void **state)
{
	(void)state;
	for (int bypass = 0; bypass < 2; bypass++) {
		struct tally to_a, to_b;

		secure_call(CM_80, NULL, AF_INET, AF_INET);
		arrivals.bypass_xdp = bypass;
		to_a = sent_to(&rig.a);
		to_b = sent_to(&rig.b);
		for (int i = 0; i < 5; i++) {
			phone_is_heard(&alice, SSRC, i);
			phone_is_heard(&bob, SSRC, i);
		}
		/* A change of peer has the debt paid. */
		rig.a.terms.peer = NO_FLOW;
		rig_apply(&rig.a, EXCHANGE_NONE);
		assert_int_equal(sent_to(&rig.a).packets - to_a.packets, 5);
		assert_int_equal(sent_to(&rig.a).bytes - to_a.bytes, 5 * 182);
		assert_int_equal(sent_to(&rig.b).packets - to_b.packets, 5);
		assert_int_equal(sent_to(&rig.b).bytes - to_b.bytes, 5 * 172);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(test_it_writes_the_headers_that_the_full_stages_do),
		TEST(test_it_serves_no_stranger_and_no_other_programs_build),
		TEST(test_a_packet_that_just_fills_the_mtu_stays_in_xdp),
		TEST(test_a_packet_with_no_hop_left_goes_no_further),
		TEST(test_a_limit_still_cuts_a_flood),
		TEST(test_what_is_sent_is_counted_with_the_tag_that_it_has),
	};

	seed_numbers(3711);
	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
