/* SPDX-License-Identifier: BSD-2-Clause */
/* XDP and the socket path decide alike. */

#include "contest.h"
#include "rig.h"

#define CALLS 1500
#define STEPS 60

#define PICK(array) ((array)[below(ARRAY_SIZE(array))])

static const char *const sources[2][6] = {
	{ "203.0.113.4:61000", "203.0.113.4:62000", "203.0.113.4:4000", "203.0.113.66:4000",
	  "192.0.2.7:4000", "192.168.1.10:4000" },
	{ "[2001:db8:1::4]:61000", "[2001:db8:1::4]:62000", "[2001:db8:1::4]:4000",
	  "[2001:db8:1::66]:4000", "[2001:db9:1::4]:61000", "[fd00::10]:4000" },
};

static void random_controls(int v6)
{
	struct flow_terms *terms = &rig.a.terms;

	/* A has no loopback, since the socket path finds no route to it in the rig. */
	terms->controls = (struct flow_controls){ .mode = below(2) ? 0 : below(MODE_LOOPBACK),
						  .latch_off = !below(6),
						  .max_kbps = below(2) * 4,
						  .allow_count = below(2) };
	assert_int_equal(network_parse(span_of(v6 ? "2001:db8:1::60/124" : "203.0.113.64/29"),
				       &terms->controls.allow[0]),
			 0);
	terms->bucket = rig.a.ports.flow;
	terms->peer = below(6) ? rig.b.ports.flow : NO_FLOW;
	rig.b.terms.controls.mode = below(2) ? 0 : below(MODE_COUNT);
	rig_apply(&rig.b, EXCHANGE_NONE);
}

static void random_exchange(int v6)
{
	static const enum flow_kind kinds[] = { FLOW_RTP, FLOW_RTP, FLOW_RTCP, FLOW_MUXED,
						FLOW_OPAQUE };
	static const enum reason mutes[] = { 0, 0, 0, 0, REASON_BLOCKED, REASON_GATED };
	static const __u16 flags[] = { 0, 0, 0, FLOW_ASYMMETRIC, FLOW_NAT_WAIT, FLOW_HANDOVER };
	static const enum exchange exchanges[] = { EXCHANGE_ANSWERED,  EXCHANGE_ANSWERED,
						   EXCHANGE_ANSWERED,  EXCHANGE_ANSWERED,
						   EXCHANGE_NEW_PARTY, EXCHANGE_RELATCH };
	struct flow_terms *terms = &rig.a.terms;

	if (!below(2))
		terms->sdp = terms->fallback = at(PICK(sources[v6]));
	if (!below(4)) {
		terms->kind = PICK(kinds);
		terms->policy = below(3) ? LATCH_RESTRICTED : LATCH_OPEN;
		terms->mute = PICK(mutes);
		terms->flags = PICK(flags) | (below(10) ? FLOW_SIGNALLED : 0);
	}
	if (!below(4))
		random_controls(v6);
	rig_apply(&rig.a, PICK(exchanges));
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

/* Tries the relay's free ports, and some of its other ones. */
static void random_sweep(int v6)
{
	struct datagram datagram = rig_datagram(&rig.a, PICK(sources[v6]));
	unsigned int step = below(2);

	fill_junk(&datagram, 20);
	for (int i = 0; i < 2 * SWEEP_PORTS; i++) {
		datagram.to.port = RIG_PORT_MIN + 2 * i + 1;
		datagram.from.port += step;
		rig_send(&datagram);
	}
}

/* One source sends RTP in sequence for a while, as a party does. */
static void random_run(int v6, bool (*send)(const struct datagram *))
{
	struct datagram datagram = rig_datagram(&rig.a, PICK(sources[v6]));

	for (__u16 i = 0; i < 6; i++) {
		fill_rtp(&datagram, datagram.from.port, i, 0, 8);
		send(&datagram);
		rig_wait(&rig.a, 40 * MILLISECOND);
	}
}

#define assert_same(a, b, member) \
	assert_memory_equal(&(a)->member, &(b)->member, sizeof((a)->member))

/* Gives one datagram to each path, from the same row and at the same tick. True if forwarded. */
static bool compare_paths(const struct datagram *datagram)
{
	struct row_copy before = rig_copy(&rig.a), by_xdp, by_socket;
	struct sweep *sweep =
		sweep_of(rig.table->sweeps, rig.table->config->salt, &datagram->from.ip);
	struct sweep sweep_before = *sweep, sweep_by_xdp;
	__u64 now;
	int verdict;

	do {
		rig_put_back(&rig.a, &before);
		*sweep = sweep_before;
		now = clock_coarse();
		verdict = rig_send(datagram);
	} while (clock_coarse() != now);
	by_xdp = rig_copy(&rig.a);
	sweep_by_xdp = *sweep;
	rig_put_back(&rig.a, &before);
	*sweep = sweep_before;

	assert_int_not_equal(verdict, XDP_PASS);
	assert_int_equal(rig_socket_path(datagram, now), verdict != XDP_DROP);
	by_socket = rig_copy(&rig.a);
	assert_same(&by_socket, &by_xdp, cold.state.head.latch);
	assert_same(&by_socket, &by_xdp, cold.state.relatch);
	assert_same(&by_socket, &by_xdp, cold.drops);
	assert_memory_equal(sweep, &sweep_by_xdp, sizeof(*sweep));
	assert_same(&by_socket, &by_xdp, cold.contender);
	assert_same(&by_socket, &by_xdp, cold.primers);
	assert_same(&by_socket, &by_xdp, cold.meter.probation);
	assert_same(&by_socket, &by_xdp, cold.rival);
	assert_same(&by_socket, &by_xdp, cold.refusal);
	assert_same(&by_socket, &by_xdp, cold.withheld);
	assert_same(&by_socket, &by_xdp, warm);
	assert_same(&by_socket, &by_xdp, hot.heard);
	assert_same(&by_socket, &by_xdp, hot.shortcut.busy);
	assert_same(&by_socket, &by_xdp, hot.stream);
	assert_same(&by_socket, &by_xdp, cold.meter.streams);
	assert_same(&by_socket, &by_xdp, cold.meter.stream_flags);
	assert_same(&by_socket, &by_xdp, cold.meter.lost);
	assert_same(&by_socket, &by_xdp, cold.meter.flags);
	assert_same(&by_socket, &by_xdp, hot.shortcut.calm);
	assert_same(&by_socket, &by_xdp, cold.meter.rtcp_ssrc);
	assert_int_equal(by_socket.cold.socket.bytes - before.cold.socket.bytes,
			 by_xdp.hot.fast.bytes);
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
			if (!below(40))
				random_sweep(v6);
			if (!below(30))
				random_run(v6, compare_paths);
			datagram = random_datagram(v6);
			compare_paths(&datagram);
			causes |= 1U << rig_row(&rig.a)->cold->state.head.latch.cause;
		}
		for (enum reason reason = 0; reason < REASON_COUNT; reason++)
			reasons |= !!drops_read(&rig_row(&rig.a)->cold->drops, reason) << reason;
	}
	/* The sequences went everywhere that one can go without a key. */
	assert_int_equal(causes | 1U << CAUSE_NOMINATED, (1U << CAUSE_COUNT) - 1);
	assert_int_equal(reasons, 1U << REASON_NOT_ALLOWED | 1U << REASON_LATCHED_ELSEWHERE |
					  1U << REASON_OLD_SOURCE | 1U << REASON_NO_ANSWER |
					  1U << REASON_BLOCKED | 1U << REASON_GATED |
					  1U << REASON_NO_DESTINATION | 1U << REASON_POLICED |
					  1U << REASON_TTL_EXPIRED);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_both_paths_decide_alike),
	};

	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
