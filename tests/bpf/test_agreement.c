/* SPDX-License-Identifier: BSD-2-Clause */
/* XDP and the socket path decide alike, and CPUs that race for a flow agree on the winner. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "decide.h"
#include "forward/forward.h"
#include "rig.h"

#define CALLS 1500
#define STEPS 60
#define RACES 4000
#define SEED  7362

static unsigned int seed = SEED;

static unsigned int below(unsigned int bound)
{
	return (unsigned int)rand_r(&seed) % bound;
}

#define PICK(array) ((array)[below(ARRAY_SIZE(array))])

static const char *const sources[2][6] = {
	{ "203.0.113.4:61000", "203.0.113.4:62000", "203.0.113.4:4000", "203.0.113.66:4000",
	  "192.0.2.7:4000", "192.168.1.10:4000" },
	{ "[2001:db8:1::4]:61000", "[2001:db8:1::4]:62000", "[2001:db8:1::4]:4000",
	  "[2001:db8:1::66]:4000", "[2001:db9:1::4]:61000", "[fd00::10]:4000" },
};

static void random_exchange(int v6)
{
	static const enum flow_kind kinds[] = { FLOW_RTP, FLOW_RTP, FLOW_RTCP, FLOW_MUXED,
						FLOW_OPAQUE };
	static const enum reason mutes[] = { 0, 0, 0, 0, REASON_BLOCKED, REASON_GATED };
	static const __u16 flags[] = { 0, 0, 0, FLOW_ASYMMETRIC, FLOW_NAT_WAIT, FLOW_HANDOVER };
	struct flow_terms *terms = &rig.a.terms;

	if (!below(2))
		terms->sdp = terms->fallback = at(PICK(sources[v6]));
	if (!below(4)) {
		terms->kind = PICK(kinds);
		terms->policy = below(3) ? LATCH_RESTRICTED : LATCH_OPEN;
		terms->mute = PICK(mutes);
		terms->flags = PICK(flags) | (below(10) ? FLOW_SIGNALLED : 0);
	}
	rig_apply(&rig.a, below(5) ? EXCHANGE_ANSWERED : EXCHANGE_NEW_PARTY);
}

static struct datagram random_datagram(int v6)
{
	static const int leaps[] = { 1, 1, 1, 1, 2, 0, -3, 2999, 3001, 40000 };
	static __u16 sequences[3];
	struct datagram datagram = rig_datagram(&rig.a, PICK(sources[v6]));
	unsigned int ssrc = below(ARRAY_SIZE(sequences)), kind = below(10);

	if (kind < 6)
		fill_rtp(&datagram, ssrc, sequences[ssrc] += PICK(leaps), 0,
			 below(5) ? 8 : EVENT_TYPE);
	else if (kind < 8)
		fill_rtcp(&datagram, ssrc);
	else if (kind < 9)
		fill_stun(&datagram);
	else
		fill_junk(&datagram, below(30));
	if (!below(8))
		datagram.payload[below(4)] = (__u8)below(256);
	if (!below(8))
		datagram.length = below((unsigned int)datagram.length + 1);
	if (!below(30))
		datagram.ttl = 1;
	return datagram;
}

static bool socket_path_forwards(const struct datagram *datagram, __u64 now)
{
	struct received received = { .flow = rig.a.ports.flow,
				     .payload = datagram->payload,
				     .arrival = clock_precise(),
				     .packet = { .now = now,
						 .source = datagram->from,
						 .length = (__u16)datagram->length,
						 .ttl = datagram->ttl } };

	if (!forward_prepare(rig.datapath, &received))
		return false;
	forward_count(rig.datapath, &received, REASON_NONE);
	return true;
}

#define assert_same(a, b, member) \
	assert_memory_equal(&(a)->member, &(b)->member, sizeof((a)->member))

/* Gives one datagram to each path, from the same row and at the same tick. True if forwarded. */
static bool compare_paths(const struct datagram *datagram)
{
	struct row_copy before = rig_copy(&rig.a), by_xdp, by_socket;
	__u64 now;
	int verdict;

	do {
		rig_put_back(&rig.a, &before);
		now = clock_coarse();
		verdict = rig_send(datagram);
	} while (clock_coarse() != now);
	by_xdp = rig_copy(&rig.a);
	rig_put_back(&rig.a, &before);

	assert_int_not_equal(verdict, XDP_PASS);
	assert_int_equal(socket_path_forwards(datagram, now), verdict != XDP_DROP);
	by_socket = rig_copy(&rig.a);
	assert_same(&by_socket, &by_xdp, cold.state.head.latch);
	assert_same(&by_socket, &by_xdp, cold.state.terms);
	assert_same(&by_socket, &by_xdp, cold.drops);
	assert_same(&by_socket, &by_xdp, guard.not_allowed);
	assert_same(&by_socket, &by_xdp, guard.refusal);
	assert_same(&by_socket, &by_xdp, cold.withheld);
	assert_same(&by_socket, &by_xdp, hot.meter.heard);
	assert_same(&by_socket, &by_xdp, hot.meter.current);
	assert_same(&by_socket, &by_xdp, hot.meter.previous);
	assert_same(&by_socket, &by_xdp, hot.meter.lost);
	assert_same(&by_socket, &by_xdp, hot.meter.flags);
	assert_same(&by_socket, &by_xdp, hot.shortcut.calm);
	assert_same(&by_socket, &by_xdp, hot.rtcp_ssrc);
	assert_int_equal(by_socket.cold.socket.bytes - before.cold.socket.bytes,
			 by_xdp.hot.forwarded.bytes);
	return verdict != XDP_DROP;
}

static void test_both_paths_decide_alike(void **state)
{
	static const __u64 pauses[] = { 20, 100, 130, 2100, 5100 };
	unsigned int causes = 0, reasons = 0;

	(void)state;
	for (int call = 0; call < CALLS; call++) {
		int v6 = (int)below(2);

		rig_call(v6 ? AF_INET6 : AF_INET, below(2) ? AF_INET6 : AF_INET);
		for (int step = 0; step < STEPS; step++) {
			struct datagram datagram;

			if (!below(8))
				random_exchange(v6);
			if (!below(3))
				rig_wait(&rig.a, PICK(pauses) * MILLISECOND);
			datagram = random_datagram(v6);
			compare_paths(&datagram);
			causes |= 1U << rig_row(&rig.a)->cold->state.head.latch.cause;
		}
		for (enum reason reason = 0; reason < REASON_COUNT; reason++)
			reasons |= !!*flow_drops(rig_row(&rig.a), reason) << reason;
	}
	/* The sequences went everywhere that one can go without a key. */
	assert_int_equal(causes | 1U << CAUSE_NOMINATED, (1U << CAUSE_COUNT) - 1);
	assert_int_equal(reasons, 1U << REASON_NOT_ALLOWED | 1U << REASON_LATCHED_ELSEWHERE |
					  1U << REASON_OLD_SOURCE | 1U << REASON_NO_ANSWER |
					  1U << REASON_BLOCKED | 1U << REASON_GATED |
					  1U << REASON_TTL_EXPIRED);
}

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
				  : socket_path_forwards(&mine, clock_coarse());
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
			snapshot.head.rule.tos = (__u8)(flips % 2);
			assert_true(row_store(rig.table, rig.b.ports.flow, &snapshot));
			rival.round = round;
			for (volatile unsigned int delay = below(400); delay; delay--)
				;
		}
		wait_for(&rival.done, round);
		if (rival.verdict == XDP_PASS)
			continue;
		frame_read(&rival.output, &out);
		assert_true(endpoint_equal(&out.to, &to[out.tos]));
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

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_both_paths_decide_alike),
		cmocka_unit_test(test_a_race_for_a_latch_has_one_winner),
		cmocka_unit_test(test_xdp_never_sends_by_half_a_rule),
		cmocka_unit_test(test_a_writer_that_dies_stops_no_packet),
	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
