/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/table_v1.h"

#include <string.h>

#include "flow_sync.h"
#include "meter.h"

/* The two copies of the state worked as they still do (flow_sync.h). */
static struct v1_state read_state(const struct v1_cold *cold)
{
	struct v1_state state;
	__u32 version;

	do {
		version = READ_ONCE(cold->state.head.version);
		fence();
		state = version & VERSION_SPARE ? cold->spare : cold->state;
		fence();
	} while ((READ_ONCE(cold->state.head.version) ^ version) > VERSION_CLAIMED);
	return state;
}

static struct tally read_fast(const struct v1_hot *hot)
{
	struct tally tally = { READ_ONCE(hot->fast.packets), READ_ONCE(hot->fast.bytes) };

	fence();
	tally.packets += (__s32)(READ_ONCE(hot->low_packets) - (__u32)tally.packets);
	tally.bytes += (__s32)(READ_ONCE(hot->low_bytes) - (__u32)tally.bytes);
	return tally;
}

static void add_stream(struct flow *row, struct rtp_source stream, bool heard, bool foreign)
{
	meter_select(row, stream.ssrc, stream.index);
	row->hot->stream = stream;
	*meter_stream_flags(row, row->cold->meter.current) =
		STREAM_KNOWN | (heard ? STREAM_HEARD : 0) | (foreign ? STREAM_FOREIGN : 0);
}

void v1_read_row(const struct v1_block *blocks, flow_id id, struct flow *row)
{
	const struct v1_block *block = &blocks[id / V1_BLOCK_FLOWS];
	const struct v1_hot *hot = &block->hot[id % 2][id % V1_BLOCK_FLOWS / 2];
	const struct v1_guard *guard = &block->guard[id % V1_BLOCK_FLOWS];
	const struct v1_cold *cold = &block->cold[id % V1_BLOCK_FLOWS];
	struct v1_state state = read_state(cold);
	__u8 flags = READ_ONCE(hot->flags);

	*row->hot = (struct flow_hot){ .fast = read_fast(hot), .heard = hot->heard };
	*row->cold = (struct flow_cold){
		.state = { .head = state.head, .party = state.party, .relatch = state.relatch },
		.meter = { .lost = hot->lost,
			   .reordered = hot->reordered,
			   .jitter = hot->jitter,
			   .rtcp_ssrc = hot->rtcp_ssrc,
			   .srtcp_next = hot->srtcp_next,
			   .srtcp_trailer = hot->srtcp_trailer,
			   .samples = hot->samples,
			   .unfinished = hot->unfinished,
			   .flags = flags & V1_HAS_RTCP ? METER_HAS_RTCP : 0 },
		.refusal = guard->refusal,
		.socket = cold->socket,
		.withheld = cold->withheld,
	};
	memcpy(row->cold->clocks, cold->clocks, sizeof(cold->clocks));
	for (enum reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++)
		drops_set(&row->cold->drops, reason, cold->drops[reason]);
	drops_set(&row->cold->drops, REASON_NOT_ALLOWED, guard->not_allowed);
	if (guard->refusal.reason == REASON_LATCHED_ELSEWHERE)
		row->cold->rival = guard->refusal;

	/* A previous stream with no current one had been restored from a record. */
	if (flags & V1_HAS_PREVIOUS)
		add_stream(row, hot->previous, flags & V1_HAS_CURRENT, flags & V1_FOREIGN_PREVIOUS);
	if (flags & V1_HAS_CURRENT)
		add_stream(row, hot->current, true, flags & V1_FOREIGN_CURRENT);
}
