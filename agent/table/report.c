/* SPDX-License-Identifier: BSD-2-Clause */
#include "table/report.h"

#include "meter.h"
#include "table/internal.h"
#include "table/row.h"

static struct tally tally_read(const struct tally *tally, struct tally *sum)
{
	struct tally now = { READ_ONCE(tally->packets), READ_ONCE(tally->bytes) };

	sum->packets += now.packets;
	sum->bytes += now.bytes;
	return now;
}

void report_read_counts(const struct table *table, flow_id id, struct flow_report *report)
{
	const struct flow *flow = row_flow(table, id);
	__u64 refused = 0, failed = 0;

	report->accepted = (struct tally){ 0 };
	report->fast = tally_read(&flow->hot->fast, &report->accepted);
	report->socket = tally_read(&flow->cold->socket, &report->accepted);
	report->withheld = tally_read(&flow->cold->withheld, &report->accepted);
	report->sent = peers_sent(table, id);
	report->lost = flow->cold->meter.lost;
#pragma GCC unroll 32
	for (enum reason reason = 0; reason < REASON_COUNT; reason++) {
		report->drops[reason] = drops_read(&flow->cold->drops, reason);
		refused += reason_is_refusal(reason) ? report->drops[reason] : 0;
		failed += reason_is_failure(reason) ? report->drops[reason] : 0;
	}
	report->failed = failed;
	report->refused = refused;
}

void report_read(const struct table *table, flow_id id, struct flow_report *report)
{
	const struct flow *flow = row_flow(table, id);
	const struct meter *meter = &flow->cold->meter;
	struct flow_progress progress = row_progress(table, id);
	struct flow_state state;

	row_snapshot(table, id, &state);
	*report = (struct flow_report){
		.local = row_local(table, id),
		.kind = state.head.rule.kind,
		.flags = state.head.rule.flags,
		.mute = state.head.rule.mute,
		.tos = state.head.rule.tos,
		.peer = state.head.rule.peer,
		.rtcp_peer = state.head.rule.rtcp_peer,
		.party = state.party,
		.latch = state.head.latch,
		.latched = state.head.latch.strength != STRENGTH_NONE,
		.follows_latch = flow_follows_latch(&state.head),
		.destination = flow_destination(&state),
		.hop_state = state.head.hop.state,
		.heard = row_heard(table, id),
		.former = state.relatch.previous,
		.had_rtp = progress.has_current || progress.has_previous,
		.has_ssrc = progress.has_current,
		.stream = progress.current,
		.payload = meter->payload,
		.codec = flow->cold->codec,
		.empty = meter->flags & METER_EMPTY,
		.brief = meter->flags & METER_BRIEF,
		.reordered = meter->reordered,
		.has_jitter = meter->samples || meter->jitter,
		.jitter = meter->jitter,
		.max_kbps = flow_warm(flow)->policer.kbps,
		.refusal = flow->cold->refusal,
	};
	if (flow->cold->contender.kind != PACKET_RTP && flow->cold->contender.last > report->heard)
		report->keeps_alive = flow->cold->contender.source;
	report_read_counts(table, id, report);
	/* SSRCs that crowd each other out of their slots keep beginning anew. */
	report->too_many_ssrcs = meter->streams_begun > 4 * METER_STREAMS &&
				 meter->streams_begun > report->accepted.packets / 20;
}
