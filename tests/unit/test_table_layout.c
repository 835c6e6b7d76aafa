/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The pinned table is a stored format. If this test fails, a running relay could not be upgraded:
 * include/flow_table.h says how the layout may change.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "loader/pinned_table.h"
#include "loader/table_v1.h"
#include "meter.h"
#include "srtp/context.h"

#define AT(member, offset) assert_int_equal(offsetof(checked, member), offset)

#define LAYOUT(name, size, ...)                          \
	do {                                             \
		typedef struct name checked;             \
		assert_int_equal(sizeof(checked), size); \
		__VA_ARGS__;                             \
	} while (0)

/* Checks that the constants count up from `first`; or, as flags, double. */
#define NUMBERED(first, ...) check_series((const int[]){ __VA_ARGS__, -1 }, first, false)
#define FLAGS(...)	     check_series((const int[]){ __VA_ARGS__, -1 }, 1, true)

static void check_series(const int *values, int expected, bool doubling)
{
	for (; *values >= 0; values++, expected += doubling ? expected : 1)
		assert_int_equal(*values, expected);
}

static void test_the_parts_of_both_versions(void **state)
{
	(void)state;
	LAYOUT(endpoint, 20, AT(ip, 0), AT(port, 16), AT(pad, 18));
	LAYOUT(flow_rule, 16, AT(peer, 0), AT(rtcp_peer, 4), AT(port, 8), AT(flags, 10),
	       AT(address, 12), AT(kind, 13), AT(tos, 14), AT(mute, 15));
	LAYOUT(latch, 24, AT(source, 0), AT(strength, 20), AT(rank, 21), AT(cause, 22),
	       AT(serial, 23));
	LAYOUT(hop, 20, AT(to, 0), AT(from, 6), AT(ifindex, 12), AT(mtu, 16), AT(state, 18),
	       AT(abilities, 19));
	LAYOUT(flow_head, 64, AT(version, 0), AT(rule, 4), AT(latch, 20), AT(hop, 44));
	LAYOUT(flow_party, 64, AT(sdp, 0), AT(fallback, 20), AT(signalled, 40), AT(worst_rank, 56),
	       AT(sdp_ranks, 57), AT(allow_count, 58), AT(reserved, 59), AT(srtp, 60));
	LAYOUT(relatch, 48, AT(exchanged, 0), AT(barred_until, 8), AT(previous, 16),
	       AT(previous_ssrc, 36), AT(previous_sequence, 40), AT(window, 42),
	       AT(previous_state, 43), AT(pad, 44));
	LAYOUT(tally, 16, AT(packets, 0), AT(bytes, 8));
	LAYOUT(rtp_source, 8, AT(ssrc, 0), AT(index, 4));
	LAYOUT(refusal, 40, AT(since, 0), AT(last, 8), AT(source, 16), AT(reason, 36));
	LAYOUT(budget, 8, AT(window, 0), AT(spent, 4));
}

static void test_version_1(void **state)
{
	(void)state;
	LAYOUT(v1_shape, 532, AT(version, 0), AT(block_size, 4), AT(port_min, 8),
	       AT(port_count, 12), AT(address_count, 16), AT(addresses, 20));
	LAYOUT(v1_state, 176, AT(head, 0), AT(party, 64), AT(relatch, 128));
	LAYOUT(v1_hot, 128, AT(shortcut, 0), AT(low_packets, 40), AT(low_bytes, 44), AT(heard, 48),
	       AT(current, 56), AT(previous, 64), AT(lost, 72), AT(reordered, 76), AT(jitter, 80),
	       AT(sample, 84), AT(samples, 94), AT(flags, 95), AT(fast, 96), AT(clock, 112),
	       AT(rtcp_ssrc, 116), AT(srtcp_next, 120), AT(srtcp_trailer, 124),
	       AT(unfinished, 126));
	LAYOUT(v1_guard, 64, AT(addresses, 0), AT(not_allowed, 12), AT(refusal, 16),
	       AT(refusal_events, 56));
	LAYOUT(v1_cold, 576, AT(state, 0), AT(socket, 176), AT(clocks, 192), AT(rtcp_copies, 248),
	       AT(withheld, 256), AT(drops, 272), AT(spare, 400));
	LAYOUT(v1_block, 49152, AT(hot, 0), AT(guard, 8192), AT(cold, 12288));
}

static void test_version_2(void **state)
{
	(void)state;
	LAYOUT(table_shape, 8208, AT(version, 0), AT(block_size, 4), AT(rows, 8),
	       AT(address_count, 12), AT(addresses, 16));
	LAYOUT(flow_state, 176, AT(head, 0), AT(party, 64), AT(relatch, 128));
	LAYOUT(meter, 128, AT(lost, 0), AT(reordered, 8), AT(jitter, 16), AT(sample_time, 20),
	       AT(sample_timestamp, 24), AT(sample_ssrc, 28), AT(rtcp_ssrc, 32), AT(srtcp_next, 36),
	       AT(srtcp_trailer, 40), AT(stray, 42), AT(streams_begun, 44), AT(current, 48),
	       AT(previous, 49), AT(samples, 50), AT(flags, 51), AT(unfinished, 52),
	       AT(probation, 53), AT(payload, 54), AT(stream_flags, 56), AT(streams, 64));
	LAYOUT(flow_hot, 64, AT(shortcut, 0), AT(fast, 32), AT(heard, 48), AT(stream, 56));
	LAYOUT(flow_cold, 960, AT(state, 0), AT(socket, 176), AT(meter, 192), AT(clocks, 320),
	       AT(rtcp_copies, 376), AT(refusal, 384), AT(refusal_events, 424), AT(withheld, 432),
	       AT(rival, 448), AT(contender, 488), AT(primers, 552), AT(drops, 600),
	       AT(prefixes, 768), AT(codec, 776), AT(reserved, 777), AT(spare, 784));
	LAYOUT(drops, 168, AT(low, 0), AT(high, 112));
	LAYOUT(contender, 64, AT(since, 0), AT(last, 8), AT(source, 16), AT(stream, 36),
	       AT(rival_stream, 44), AT(rival_lost, 52), AT(latch_strays, 56), AT(kind, 60),
	       AT(broken, 61), AT(pad, 62));
	LAYOUT(primer, 24, AT(source, 0), AT(time, 20));
	LAYOUT(allowed, 128, AT(networks, 0));
	LAYOUT(policer, 16, AT(paid_until, 0), AT(kbps, 8), AT(bucket, 12));
	LAYOUT(flow_warm, 64, AT(policer, 0), AT(sent, 16), AT(settled, 32), AT(digit_copies, 48),
	       AT(reserved, 56));
	LAYOUT(flow_block, 2359296, AT(hot, 0), AT(warm, 131072), AT(cold, 262144),
	       AT(allowed, 2228224));
}

static void test_the_numbers_that_rows_hold(void **state)
{
	(void)state;
	NUMBERED(0, FLOW_FREE, FLOW_IDLE, FLOW_RTP, FLOW_RTCP, FLOW_MUXED, FLOW_OPAQUE, FLOW_TCP);
	NUMBERED(0, RANK_NONE, RANK_PROVEN, RANK_EXACT, RANK_ADDRESS, RANK_NETWORK, RANK_STRANGER);
	NUMBERED(0, STRENGTH_NONE, STRENGTH_SOFT, STRENGTH_FIRM);
	NUMBERED(0, RELATCH_CLOSED, RELATCH_UNCHANGED, RELATCH_CHANGED);
	NUMBERED(0, PREVIOUS_NONE, PREVIOUS_BARRED, PREVIOUS_MAY_RETURN, PREVIOUS_REPLACED);
	NUMBERED(0, HOP_UNKNOWN, HOP_READY, HOP_LEARNED, HOP_NO_NEIGHBOUR, HOP_NO_ROUTE, HOP_NO_XDP,
		 HOP_LOCAL, HOP_RELAY, HOP_FORBIDDEN);
	NUMBERED(1, CAUSE_FIRST, CAUSE_FIRMED, CAUSE_BETTER_RANK, CAUSE_TAKEOVER, CAUSE_RETURN,
		 CAUSE_REBIND, CAUSE_NOMINATED, CAUSE_DROPPED, CAUSE_SWEEP, CAUSE_PRIMED);
	NUMBERED(1, REASON_NOT_ALLOWED, REASON_LATCHED_ELSEWHERE, REASON_OLD_SOURCE,
		 REASON_NO_ANSWER, REASON_UNPROVEN, REASON_KEY_FAILED, REASON_KEY_RATE,
		 REASON_LOSING_BRANCH, REASON_BLOCKED, REASON_GATED, REASON_ENDED,
		 REASON_NO_DESTINATION, REASON_FORBIDDEN, REASON_NO_ROUTE, REASON_TTL_EXPIRED,
		 REASON_SEND_FAILED, REASON_REDIRECT_FAILED);
	FLAGS(FLOW_SIGNALLED, FLOW_ASYMMETRIC, FLOW_NAT_WAIT, FLOW_HANDOVER, FLOW_ICE, FLOW_KEYED,
	      FLOW_CAPTURED, FLOW_SRTP, FLOW_BUNDLED, FLOW_GATED_IN, FLOW_GATED_OUT, FLOW_POLICED,
	      FLOW_DIGITS, FLOW_PARTING);
	FLAGS(HOP_TAKES_FRAMES, HOP_TAKES_SKBS, HOP_FINISHES_CHECKSUMS);
	FLAGS(METER_HAS_RTCP, METER_SAMPLING, METER_STRAY);
	FLAGS(STREAM_KNOWN, STREAM_HEARD, STREAM_FOREIGN, STREAM_GAP);
}

static void test_a_count_of_drops_carries_even_if_a_writer_dies(void **state)
{
	struct drops drops = { 0 };
	__u64 count = (1ULL << 47) - (1ULL << 42);

	(void)state;
	drops_set(&drops, REASON_COUNT - 1, count);
	for (__u32 i = 0; i < 3000; i++) {
		__u32 packets = i * 2654435761U >> 1;
		struct drops before = drops;
		bool lags = before.high[REASON_COUNT - 2] != count >> 31;

		drops_add(&drops, REASON_COUNT - 1, packets);
		if (!lags && i % 3 == 0)
			memcpy(drops.high, before.high, sizeof(drops.high));
		count += packets;
		assert_int_equal(drops_read(&drops, REASON_COUNT - 1), count);
	}
	assert_int_equal(drops_read(&drops, REASON_COUNT - 2), 0);
}

static void test_srtps_version_1(void **state)
{
	(void)state;
	assert_int_equal(SRTP_TABLE_VERSION, 1);
	LAYOUT(srtp_stream, 64, AT(highest, 0), AT(window, 8), AT(used, 40), AT(ssrc, 44),
	       AT(sent_ssrc, 48), AT(shift, 52), AT(kind, 54), AT(resumed, 55),
	       AT(payload_type, 56));
	LAYOUT(srtp_context, 1088, AT(fingerprint, 0), AT(owner, 16), AT(srtcp_next, 20),
	       AT(srtcp_limit, 24), AT(forgotten, 28), AT(streams, 64));
	LAYOUT(srtp_fast_keys, 256, AT(version, 0), AT(tag_length, 4), AT(has_others, 5),
	       AT(diverted, 8), AT(reserved, 24), AT(inner, 40), AT(outer, 60), AT(rounds, 80));
	NUMBERED(0, SRTP_STREAM_FREE, SRTP_STREAM_RTP, SRTP_STREAM_RTCP);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_the_parts_of_both_versions),
		cmocka_unit_test(test_version_1),
		cmocka_unit_test(test_version_2),
		cmocka_unit_test(test_the_numbers_that_rows_hold),
		cmocka_unit_test(test_a_count_of_drops_carries_even_if_a_writer_dies),
		cmocka_unit_test(test_srtps_version_1),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
