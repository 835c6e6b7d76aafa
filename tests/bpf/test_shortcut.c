/* SPDX-License-Identifier: BSD-2-Clause */
/* The shortcut does just what the full stages would, and never outlives what it was built from. */
#include "meter.h"
#include "rig.h"

#define A	 "203.0.113.4:61000"
#define A6	 "[2001:db8:1::4]:61000"
#define STRANGER "203.0.113.66:4000"

/* Checks where A's next packets go: the first builds a shortcut, and the second takes it. */
static void assert_sent_to(const char *expected)
{
	const struct shortcut *shortcut = &rig_row(&rig.a)->hot->shortcut;
	struct endpoint wanted = at(expected);
	struct datagram out;

	for (int i = 0; i < 2; i++) {
		assert_in_range(rig_send_rtp(&rig.a, A), XDP_TX, XDP_REDIRECT);
		frame_read(&rig.output, &out);
		assert_true(endpoint_equal(&out.to, &wanted));
		assert_int_equal(out.checksum, SUM_RIGHT);
		assert_int_equal(shortcut->sequence & (SHORTCUT_STALE | SHORTCUT_BUILDING), 0);
	}
}

static void test_the_shortcut_follows_every_change_to_either_flow(void **state)
{
	const struct shortcut *shortcut;

	(void)state;
	rig_call(AF_INET, AF_INET);
	shortcut = &rig_row(&rig.a)->hot->shortcut;
	assert_sent_to("198.51.100.33:6000");
	assert_int_equal(ntohs(shortcut->source_port), 61000);

	assert_int_equal(rig_send_rtp(&rig.b, "198.51.100.33:6100"), XDP_TX);
	assert_sent_to("198.51.100.33:6100");

	rig.b.terms.flags |= FLOW_ASYMMETRIC;
	rig_apply(&rig.b, EXCHANGE_NONE);
	assert_sent_to("198.51.100.33:6000");

	/* B's changes would no longer invalidate it, so A must do without. */
	rig.b.terms.peer = NO_FLOW;
	rig_apply(&rig.b, EXCHANGE_NONE);
	assert_sent_to("198.51.100.33:6000");
	rig.b.terms.fallback = at("198.51.100.33:7000");
	rig_apply(&rig.b, EXCHANGE_NONE);
	assert_sent_to("198.51.100.33:7000");

	rig.b.terms.peer = rig.a.ports.flow;
	rig_apply(&rig.b, EXCHANGE_NONE);
	rig.a.terms.mute = REASON_BLOCKED;
	rig_apply(&rig.a, EXCHANGE_NONE);
	assert_int_equal(rig_send_rtp(&rig.a, A), XDP_DROP);
	assert_int_equal(rig_row(&rig.a)->hot->fast.packets, 10);
}

static struct datagram random_rtp(const char *from, __u16 sequence)
{
	static const enum checksum sums[] = { SUM_RIGHT, SUM_RIGHT, SUM_ZERO, SUM_UNFINISHED,
					      SUM_WRONG };
	static const __u8 ttls[] = { 1, 2, 64, 64, 255 };
	struct datagram datagram = rig_datagram(&rig.a, from);

	fill_junk(&datagram, 1500);
	fill_rtp(&datagram, 1, sequence, 0, 8);
	if (!below(4)) /* padding, an extension, contributing sources */
		datagram.payload[0] |= below(64);
	datagram.length = below(2) ? 8 + below(80) : 1435 + below(44); /* around the MTU */
	datagram.checksum = sums[below(ARRAY_SIZE(sums))];
	datagram.ttl = ttls[below(ARRAY_SIZE(ttls))];
	datagram.tos = below(256);
	return datagram;
}

static void test_it_sends_the_very_frame_that_the_full_stages_do(void **state)
{
	(void)state;
	for (int call = 0; call < 200; call++) {
		int family = call % 2 ? AF_INET6 : AF_INET;
		const char *from = call % 2 ? A6 : A;

		rig.mode = XDP_MODE_NATIVE + call % RIG_MODES;
		rig_call(family, family);
		rig.b.terms.tos = below(256);
		rig_apply(&rig.b, EXCHANGE_NONE);
		assert_int_equal(rig_send_rtp(&rig.a, from), XDP_REDIRECT);
		for (__u16 sequence = 2; sequence < 100; sequence++) {
			struct datagram datagram = random_rtp(from, sequence);
			struct row_copy before = rig_copy(&rig.a), in_full, after;
			struct frame frame, expected;
			int verdict;

			frame_build(&frame, &datagram);
			flow_invalidate_shortcut(rig_row(&rig.a));
			verdict = rig_run_into(&frame, &expected);
			in_full = rig_copy(&rig.a);
			rig_put_back(&rig.a, &before);

			assert_int_equal(rig_run(&frame), verdict);
			assert_memory_equal(rig.output.bytes, expected.bytes, expected.length);
			after = rig_copy(&rig.a);
			assert_memory_equal(&after.hot.fast, &in_full.hot.fast,
					    sizeof(after.hot.fast));
			assert_int_equal(after.hot.stream.index, in_full.hot.stream.index);
			assert_int_equal(after.cold.meter.lost, in_full.cold.meter.lost);
		}
	}
	rig.mode = XDP_MODE_NATIVE;
}

/* With the row's state wiped behind its back, only the shortcut can do anything. */
static void test_it_needs_no_other_part_of_the_row(void **state)
{
	struct row_copy whole;

	(void)state;
	rig_call(AF_INET, AF_INET);
	assert_sent_to("198.51.100.33:6000");
	whole = rig_copy(&rig.a);
	rig_row(&rig.a)->cold->state = (struct flow_state){ 0 };
	assert_int_equal(rig_send_rtp(&rig.a, A), XDP_REDIRECT);
	/* Any other source is for the rules. */
	assert_int_equal(rig_send_rtp(&rig.a, "203.0.113.4:62000"), XDP_PASS);
	assert_int_equal(rig_send_rtp(&rig.a, STRANGER), XDP_PASS);
	rig_put_back(&rig.a, &whole);
}

static void test_it_knows_every_word_of_an_ipv6_source(void **state)
{
	static const char *const others[] = { "[2002:db8:1::4]:61000", "[2001:db8:2::4]:61000",
					      "[2001:db8:1:0:1::4]:61000",
					      "[2001:db8:1::5]:61000" };
	struct row_copy whole;

	(void)state;
	rig_call(AF_INET6, AF_INET6);
	assert_int_equal(rig_send_rtp(&rig.a, A6), XDP_REDIRECT);
	whole = rig_copy(&rig.a);
	rig_row(&rig.a)->cold->state = (struct flow_state){ 0 };
	assert_int_equal(rig_send_rtp(&rig.a, A6), XDP_REDIRECT);
	for (size_t i = 0; i < ARRAY_SIZE(others); i++)
		assert_int_equal(rig_send_rtp(&rig.a, others[i]), XDP_PASS);
	/* Another agent's program has built it, and written the prefixes into a map of its own. */
	rig_row(&rig.a)->hot->shortcut.sequence += SHORTCUT_STEP;
	assert_int_equal(rig_send_rtp(&rig.a, A6), XDP_PASS);
	rig_put_back(&rig.a, &whole);
}

static void test_it_serves_no_other_port_that_has_the_same_likely_row(void **state)
{
	struct relay_config *config = rig_config();
	const __u32 row_mask = config->row_mask, port_count = config->port_count;
	struct datagram datagram;

	(void)state;
	rig_call(AF_INET, AF_INET);
	assert_sent_to("198.51.100.33:6000");
	datagram = rig_datagram(&rig.a, A);
	fill_rtp(&datagram, 1, 3, 0, 8);
	datagram.to.port += 8192;
	config->row_mask = 8191;
	config->port_count = 16384;
	config->rows_are_likely = !rows_are_scarce(config);
	assert_int_equal(rig_send(&datagram), XDP_PASS);
	assert_sent_to("198.51.100.33:6000");
	config->row_mask = row_mask;
	config->port_count = port_count;
	config->rows_are_likely = true;
}

static bool has_shortcut(void)
{
	rig_send_rtp(&rig.a, A);
	return rig_row(&rig.a)->hot->shortcut.sequence & (SHORTCUT_FOR_NATIVE | SHORTCUT_FOR_SKBS);
}

static void test_a_rule_that_it_does_not_know_takes_the_full_stages(void **state)
{
	(void)state;
	for (int i = 0; i < 6; i++) {
		const struct side *side = i % 2 ? &rig.a : &rig.b;
		struct flow_state edited;

		rig_call(AF_INET, AF_INET);
		assert_true(has_shortcut());
		row_snapshot(rig.table, side->ports.flow, &edited);
		if (i < 2)
			edited.head.rule.flags |= 1 << 15;
		else if (i < 4)
			edited.head.rule.kind = 200;
		else
			edited.party.reserved = 1;
		assert_true(row_store(rig.table, side->ports.flow, &edited));
		assert_false(has_shortcut());
	}
}

static void test_one_of_another_format_is_rebuilt_and_its_count_may_wrap(void **state)
{
	struct shortcut *shortcut;

	(void)state;
	rig_call(AF_INET, AF_INET);
	shortcut = &rig_row(&rig.a)->hot->shortcut;
	assert_true(has_shortcut());
	shortcut->rewrite.to_port = 1;
	shortcut->sequence = (shortcut->sequence + SHORTCUT_FORMAT) | -(__u32)SHORTCUT_STEP;
	assert_sent_to("198.51.100.33:6000");
	assert_int_equal(shortcut->sequence,
			 SHORTCUT_FORMAT | SHORTCUT_FOR_NATIVE | SHORTCUT_FOR_SKBS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_the_shortcut_follows_every_change_to_either_flow),
		cmocka_unit_test(test_it_sends_the_very_frame_that_the_full_stages_do),
		cmocka_unit_test(test_it_needs_no_other_part_of_the_row),
		cmocka_unit_test(test_it_knows_every_word_of_an_ipv6_source),
		cmocka_unit_test(test_it_serves_no_other_port_that_has_the_same_likely_row),
		cmocka_unit_test(test_a_rule_that_it_does_not_know_takes_the_full_stages),
		cmocka_unit_test(test_one_of_another_format_is_rebuilt_and_its_count_may_wrap),
	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
