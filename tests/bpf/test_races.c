/* SPDX-License-Identifier: BSD-2-Clause */
/* CPUs that race for a flow agree on the winner, and none acts on half of a change. */
#include <pthread.h>
#include <stdatomic.h>

#include "rig.h"

#define RACES	       4000
#define SHORTCUT_RACES 60000

/* A second CPU, which sends `frame` each time that `round` goes up, and at once. */
static struct {
	pthread_t thread;
	atomic_int round, done;
	struct frame frame, output;
	int verdict;
} rival;

static void wait_for(atomic_int *counter, int value)
{
	for (int spins = 0; *counter != value; spins++)
		if (spins > 20000)
			sched_yield();
}

static void *run_rival(void *rounds)
{
	for (int round = 1; round <= *(int *)rounds; round++) {
		wait_for(&rival.round, round);
		rival.verdict = rig_run_into(&rival.frame, &rival.output);
		rival.done = round;
	}
	return NULL;
}

static void start_rival(int *rounds)
{
	rival.round = rival.done = 0;
	assert_int_equal(pthread_create(&rival.thread, NULL, run_rival, rounds), 0);
}

static void test_a_race_for_a_latch_has_one_winner(void **state)
{
	/* Two allowed sources that differ in every word, so that a mixture would show. */
	const char *from[] = { "[2001:db8:1:1:1:1:1:1]:1111", "[2002:db9:2:2:2:2:2:2]:2222" };
	int rounds = RACES;

	(void)state;
	start_rival(&rounds);
	for (int round = 1; round <= rounds; round++) {
		struct datagram mine, theirs;
		const struct latch *latch;
		struct frame frame;
		bool i_won, they_won;

		rig_call(AF_INET6, AF_INET);
		rig.a.terms.policy = LATCH_OPEN;
		rig_apply(&rig.a, EXCHANGE_NONE);
		mine = rig_datagram(&rig.a, from[0]);
		theirs = rig_datagram(&rig.a, from[1]);
		fill_rtp(&mine, 1, 1, 0, 8);
		fill_rtp(&theirs, 2, 1, 0, 8);
		frame_build(&frame, &mine);
		frame_build(&rival.frame, &theirs);

		rival.round = round;
		/* The rival's packet reaches the flow at some moment within this delay. */
		for (volatile unsigned int delay = below(round % 2 ? 500 : 8000); delay; delay--)
			;
		i_won = round % 2 ? rig_run(&frame) == XDP_REDIRECT
				  : rig_socket_path(&mine, clock_coarse());
		wait_for(&rival.done, round);
		they_won = rival.verdict == XDP_REDIRECT;

		latch = &rig_row(&rig.a)->cold->state.head.latch;
		assert_int_equal(i_won + they_won, 1);
		assert_int_equal(latch->serial, 1);
		assert_true(endpoint_equal(&latch->source, i_won ? &mine.from : &theirs.from));
	}
	assert_int_equal(pthread_join(rival.thread, NULL), 0);
}

static void test_xdp_never_sends_by_half_a_rule(void **state)
{
	const struct endpoint to[] = { at("[2001:db8:1:1:1:1:1:1]:1111"),
				       at("[2002:db9:2:2:2:2:2:2]:2222") };
	struct datagram datagram, out;
	int rounds = RACES, sent = 0;
	struct flow_state snapshot;

	(void)state;
	rig_call(AF_INET, AF_INET6);
	datagram = rig_datagram(&rig.a, "203.0.113.4:61000");
	fill_rtp(&datagram, 1, 1, 0, 8);
	frame_build(&rival.frame, &datagram);
	start_rival(&rounds);
	for (int round = 1, flips = 0; round <= rounds; round++) {
		for (int burst = 0; burst < 1000 && rival.done != round; burst++, flips++) {
			row_snapshot(rig.table, rig.b.ports.flow, &snapshot);
			snapshot.party.fallback = to[flips % 2];
			snapshot.head.rule.tos = (__u8)(flips % 2 * 4);
			assert_true(row_store(rig.table, rig.b.ports.flow, &snapshot));
			rival.round = round;
			for (volatile unsigned int delay = below(400); delay; delay--)
				;
		}
		wait_for(&rival.done, round);
		if (rival.verdict == XDP_PASS)
			continue;
		frame_read(&rival.output, &out);
		assert_true(endpoint_equal(&out.to, &to[out.tos / 4]));
		sent++;
	}
	assert_int_equal(pthread_join(rival.thread, NULL), 0);
	assert_true(sent > 0);
}

static void test_a_writer_that_dies_stops_no_packet(void **state)
{
	(void)state;
	for (__u32 phase = VERSION_CLAIMED; phase <= VERSION_SPARE; phase++) {
		struct datagram datagram, out;
		struct flow *row;
		__u32 version;

		rig_call(AF_INET, AF_INET);
		datagram = rig_datagram(&rig.a, "203.0.113.4:61000");
		fill_rtp(&datagram, 1, 1, 0, 8);
		row = rig_row(&rig.b);
		version = row->cold->state.head.version + phase;
		row->cold->spare = row->cold->state;
		row->cold->spare.head.version = version;
		/* The copy that was being written is rubbish. */
		memset(phase == VERSION_SPARE ? &row->cold->state : &row->cold->spare, 0x55,
		       sizeof(row->cold->state));
		row->cold->state.head.version = version;

		for (int repaired = 0; repaired < 2; repaired++) {
			assert_int_equal(rig_send(&datagram), XDP_REDIRECT);
			frame_read(&rig.output, &out);
			assert_true(endpoint_equal(&out.to, &rig.b.terms.sdp));
			row_repair(rig.table, rig.b.ports.flow);
			assert_int_equal(row->cold->state.head.version % VERSION_STEP, 0);
		}
	}
}

/* Two destinations that differ in every field of the rewrite template. */
static const char *const targets[] = { "198.51.100.33:1111", "192.0.2.200:2222" };

/* Returns the target that the whole frame is for, or -1 for a mixture. */
static int target_of(const struct frame *frame)
{
	struct datagram out;
	struct endpoint to;
	int which;

	frame_read(frame, &out);
	which = out.tos == 184;
	to = at(targets[which]);
	return endpoint_equal(&out.to, &to) && out.checksum == SUM_RIGHT &&
			       frame->bytes[0] == 2 * which && frame->bytes[5] == 2 * which
		       ? which
		       : -1;
}

static void aim_b(int which)
{
	struct flow_state state;

	row_snapshot(rig.table, rig.b.ports.flow, &state);
	state.party.fallback = at(targets[which]);
	state.head.rule.tos = which ? 184 : 0;
	memset(state.head.hop.to, 2 * which, sizeof(state.head.hop.to));
	assert_true(row_store(rig.table, rig.b.ports.flow, &state));
}

/* Does as a builder does, but more often, and with rubbish in the template meanwhile. */
static void rebuild(struct shortcut *shortcut)
{
	__u32 word = READ_ONCE(shortcut->sequence);
	struct rewrite_template whole;

	if ((word & SHORTCUT_BUILDING) ||
	    !__sync_bool_compare_and_swap(&shortcut->sequence, word, word | SHORTCUT_BUILDING))
		return;
	whole = shortcut->rewrite;
	WRITE_ONCE(shortcut->rewrite.to, 0);
	WRITE_ONCE(shortcut->rewrite.to_port, 0);
	WRITE_ONCE(shortcut->rewrite.udp_change, 1);
	__sync_synchronize();
	shortcut->rewrite = whole;
	__sync_fetch_and_add(&shortcut->sequence, SHORTCUT_STEP - SHORTCUT_BUILDING);
}

static void *flood(void *mixtures)
{
	for (; rival.round; rival.done++)
		if (rig_run_into(&rival.frame, &rival.output) == XDP_REDIRECT)
			*(int *)mixtures += target_of(&rival.output) < 0;
	return NULL;
}

static void test_a_shortcut_is_never_torn_and_never_outlives_a_commit(void **state)
{
	int mixtures = 0, stale = 0, taken = 0;
	struct shortcut *shortcut;
	struct datagram datagram;

	(void)state;
	rig_call(AF_INET, AF_INET);
	shortcut = &rig_row(&rig.a)->hot->shortcut;
	datagram = rig_datagram(&rig.a, "203.0.113.4:61000");
	fill_rtp(&datagram, 1, 1, 0, 8);
	frame_build(&rival.frame, &datagram);
	aim_b(0);
	assert_int_equal(rig_run(&rival.frame), XDP_REDIRECT);
	rival.round = 1;
	rival.done = 0;
	assert_int_equal(pthread_create(&rival.thread, NULL, flood, &mixtures), 0);
	for (int round = 0; round < SHORTCUT_RACES || rival.done < SHORTCUT_RACES; round++) {
		/* The first commit sets the rival building, and the second may overtake it. */
		aim_b(!(round % 2));
		for (volatile unsigned int delay = below(1000); delay; delay--)
			;
		aim_b(round % 2);
		for (int i = 0; i < 2; i++)
			stale += rig_run(&rival.frame) != XDP_REDIRECT ||
				 target_of(&rig.output) != round % 2;
		taken += !!(READ_ONCE(shortcut->sequence) & SHORTCUT_FOR_NATIVE);
		for (int i = 0; i < 50; i++)
			rebuild(shortcut);
	}
	rival.round = 0;
	assert_int_equal(pthread_join(rival.thread, NULL), 0);
	assert_int_equal(mixtures, 0);
	assert_int_equal(stale, 0);
	assert_true(taken > 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_a_race_for_a_latch_has_one_winner),
		cmocka_unit_test(test_xdp_never_sends_by_half_a_rule),
		cmocka_unit_test(test_a_writer_that_dies_stops_no_packet),
		cmocka_unit_test(test_a_shortcut_is_never_torn_and_never_outlives_a_commit),
	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
