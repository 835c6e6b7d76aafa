/* SPDX-License-Identifier: BSD-2-Clause */
#include "table/saved.h"

#include <sys/param.h>

#include "decide.h"
#include "sent.h"
#include "table/exchange.h"
#include "table/internal.h"
#include "table/report.h"

static struct relatch still_in_force(struct relatch relatch, __u64 heard)
{
	__u64 now = clock_coarse();
	__u64 closing = relatch.window == RELATCH_CHANGED ? heard : now;

	if (relatch.previous_state == PREVIOUS_NONE ||
	    (relatch.previous_state == PREVIOUS_BARRED && now >= relatch.barred_until))
		relatch = (struct relatch){ .window = relatch.window,
					    .exchanged = relatch.exchanged };
	if (relatch.window == RELATCH_CLOSED || closing > relatch.exchanged + RELATCH_TIME) {
		relatch.window = RELATCH_CLOSED;
		relatch.exchanged = 0;
	}
	return relatch;
}

void saved_flow_take(const struct table *table, flow_id id, enum exchange pending,
		     struct saved_flow *saved)
{
	struct flow_progress progress = row_progress(table, id);
	struct flow_report report;
	struct flow_state state;

	report_read(table, id, &report);
	row_snapshot(table, id, &state);
	*saved = (struct saved_flow){
		.strength = state.head.latch.strength,
		.rank = state.head.latch.rank,
		.relatch = still_in_force(state.relatch, report.heard),
		.has_ssrc = progress.has_current || progress.has_previous,
		.stream = progress.has_current ? progress.current : progress.previous,
		.has_rtcp_ssrc = progress.has_rtcp,
		.rtcp_ssrc = progress.rtcp_ssrc,
		.srtcp_index = progress.srtcp_next,
		.accepted = report.accepted,
		.sent = report.sent,
		.lost = (__s32)MAX(INT32_MIN, MIN(report.lost, INT32_MAX)),
	};
	if (saved->strength != STRENGTH_NONE)
		saved->source = state.head.latch.source;
	if (pending != EXCHANGE_NONE)
		saved->exchange = (struct pending_exchange){ pending, clock_coarse(), state.party };
}

static void restore_meter(struct table *table, flow_id id, const struct saved_flow *saved)
{
	struct flow *flow = row_flow(table, id);

	flow->hot->shortcut.calm = false;
	flow->hot->heard = saved->strength == STRENGTH_NONE ? 0 : clock_coarse();
	flow->cold->meter = (struct meter){
		.lost = saved->lost,
		.rtcp_ssrc = saved->rtcp_ssrc,
		.srtcp_next = saved->srtcp_index,
		.srtcp_trailer = flow->cold->meter.srtcp_trailer,
		.flags = saved->has_rtcp_ssrc ? METER_HAS_RTCP : 0,
	};
	/* The stream begins anew, so the gap since the record is not counted as lost. */
	if (saved->has_ssrc)
		meter_select(flow, saved->stream.ssrc, saved->stream.index);

	/* The call's figures go on, but this agent has not forwarded those packets. */
	row_add_totals(table, id, &table->ended, +1);
	peers_settle(table, id);
	flow_warm(flow)->settled = flow->cold->socket = saved->accepted;
	flow->hot->fast = flow->cold->withheld = (struct tally){ 0 };
	row_add_totals(table, id, &table->ended, -1);
}

/* The restored latch counts as just heard, which is no proof that the old source is staying. */
static void hold_open(struct relatch *relatch, __u64 heard)
{
	if (relatch->window == RELATCH_CHANGED && relatch->exchanged + RELATCH_TIME < heard)
		relatch->exchanged = heard - RELATCH_TIME;
}

static void restore_latch(const struct table *table, flow_id id, const struct saved_flow *saved,
			  struct flow_state *state)
{
	const struct latch_networks *networks = &table->config->networks;
	struct latch *latch = &state->head.latch;
	__u8 serial = latch->serial;
	struct flow_state then;
	const struct exchange_context context = { .row = row_flow(table, id),
						  .allowed = flow_table_allowed(&table->shared, id),
						  .before = &then,
						  .networks = networks,
						  .now = saved->exchange.time };

	/* The source is ranked anew, since this node's --latch-allow may not be the last one's. */
	*latch = (struct latch){ .source = saved->source, .strength = saved->strength };
	if (saved->strength != STRENGTH_NONE)
		latch->rank = saved->rank == RANK_PROVEN
				      ? RANK_PROVEN
				      : rank_source(context.row, context.allowed, &state->party,
						    networks, &saved->source);
	state->relatch = saved->relatch;
	hold_open(&state->relatch, row_heard(table, id));

	if (saved->exchange.kind != EXCHANGE_NONE) {
		then = *state;
		then.party = saved->exchange.party;
		exchange_apply(&context, state, saved->exchange.kind);
		hold_open(&state->relatch, row_heard(table, id));
	}
	/* None of this is news, or first-hand. */
	latch->cause = CAUSE_NONE;
	latch->serial = serial;
}

/* What was sent to a party is counted by other flows, so even a row with no packets may know more.
 */
static void restore_sent(struct table *table, flow_id id, struct tally saved)
{
	struct tally sent = peers_sent(table, id);

	tally_add_shared(&flow_warm(row_flow(table, id))->sent,
			 MAX(saved.packets, sent.packets) - sent.packets,
			 MAX(saved.bytes, sent.bytes) - sent.bytes);
}

void saved_flow_restore(struct table *table, flow_id id, const struct saved_flow *saved)
{
	const struct flow_rule *rule = row_rule(table, id);
	struct flow_state before, state;

	restore_sent(table, id, saved->sent);
	if (table->rows[id].first_hand)
		return;
	if ((rule->flags & FLOW_SIGNALLED) || saved->accepted.packets)
		restore_meter(table, id, saved);
	/* A TCP connection dies with the agent, and its latch with it. */
	if (!(rule->flags & FLOW_SIGNALLED) || rule->kind == FLOW_TCP)
		return;
	do {
		row_snapshot(table, id, &before);
		state = before;
		restore_latch(table, id, saved, &state);
	} while (!row_commit(table, id, &before, &state));
}
