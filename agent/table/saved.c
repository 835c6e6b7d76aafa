/* SPDX-License-Identifier: BSD-2-Clause */
#include "table/saved.h"

#include "decide.h"
#include "table/exchange.h"
#include "table/internal.h"
#include "table/report.h"

static struct latch_terms still_in_force(struct latch_terms terms, __u64 heard)
{
	__u64 now = clock_coarse();
	__u64 closing = terms.opening == OPENING_CHANGED ? heard : now;

	if (terms.standing == STANDING_NONE ||
	    (terms.standing == STANDING_BARRED && now >= terms.barred_until))
		terms = (struct latch_terms){ .opening = terms.opening,
					      .exchanged = terms.exchanged };
	if (terms.opening == OPENING_NONE || closing > terms.exchanged + OPENING_TIME) {
		terms.opening = OPENING_NONE;
		terms.exchanged = 0;
	}
	return terms;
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
		.grip = state.head.latch.grip,
		.rank = state.head.latch.rank,
		.terms = still_in_force(state.terms, report.heard),
		.has_ssrc = progress.has_current || progress.has_previous,
		.stream = progress.has_current ? progress.current : progress.previous,
		.has_rtcp_ssrc = progress.has_rtcp,
		.rtcp_ssrc = progress.rtcp_ssrc,
		.srtcp_index = progress.srtcp_next,
		.accepted = report.accepted,
		.lost = report.lost,
	};
	if (saved->grip != GRIP_NONE)
		saved->source = state.head.latch.source;
	if (pending != EXCHANGE_NONE)
		saved->exchange = (struct pending_exchange){ pending, clock_coarse(), state.party };
}

static void restore_meter(struct table *table, flow_id id, const struct saved_flow *saved)
{
	struct flow *flow = row_flow(table, id);

	flow->hot->shortcut.calm = false;
	/* The stream becomes the previous one, so that the gap since is not counted as lost. */
	flow->hot->meter = (struct meter){
		.heard = saved->grip == GRIP_NONE ? 0 : clock_coarse(),
		.previous = saved->stream,
		.lost = saved->lost,
		.flags = (saved->has_ssrc ? METER_HAS_PREVIOUS : 0) |
			 (saved->has_rtcp_ssrc ? METER_HAS_RTCP : 0),
	};
	flow->hot->rtcp_ssrc = saved->rtcp_ssrc;
	flow->hot->srtcp_next = saved->srtcp_index;

	/* The call's figures go on, but this agent has not forwarded those packets. */
	row_add_totals(table, id, &table->ended, +1);
	flow->cold->socket = saved->accepted;
	flow->hot->forwarded = (struct odometer){ 0 };
	flow->hot->fast = flow->cold->withheld = (struct tally){ 0 };
	row_add_totals(table, id, &table->ended, -1);
}

/* The restored latch counts as just heard, which is no proof that the old source is staying. */
static void hold_open(struct latch_terms *terms, __u64 heard)
{
	if (terms->opening == OPENING_CHANGED && terms->exchanged + OPENING_TIME < heard)
		terms->exchanged = heard - OPENING_TIME;
}

static void restore_latch(const struct table *table, flow_id id, const struct saved_flow *saved,
			  struct flow_state *state)
{
	const struct latch_networks *networks = &table->config->networks;
	struct latch *latch = &state->head.latch;
	__u8 serial = latch->serial;
	struct flow_state then;
	const struct exchange_context context = { .row = row_flow(table, id),
						  .before = &then,
						  .networks = networks,
						  .now = saved->exchange.time };

	/* The source is ranked anew, since this node's --latch-allow may not be the last one's. */
	*latch = (struct latch){ .source = saved->source, .grip = saved->grip };
	if (saved->grip != GRIP_NONE)
		latch->rank = saved->rank == RANK_PROVEN
				      ? RANK_PROVEN
				      : rank_source(&state->party, networks, &saved->source);
	state->terms = saved->terms;
	hold_open(&state->terms, row_heard(table, id));

	if (saved->exchange.kind != EXCHANGE_NONE) {
		then = *state;
		then.party = saved->exchange.party;
		exchange_apply(&context, state, saved->exchange.kind);
		hold_open(&state->terms, row_heard(table, id));
	}
	/* None of this is news, or first-hand. */
	latch->cause = CAUSE_NONE;
	latch->serial = serial;
}

void saved_flow_restore(struct table *table, flow_id id, const struct saved_flow *saved)
{
	const struct flow_rule *rule = row_rule(table, id);
	struct flow_state before, state;

	if (table->rows[id].first_hand || !(rule->flags & FLOW_SIGNALLED))
		return;
	restore_meter(table, id, saved);
	/* A TCP connection dies with the agent, and its latch with it. */
	if (rule->kind == FLOW_TCP)
		return;
	do {
		row_snapshot(table, id, &before);
		state = before;
		restore_latch(table, id, saved, &state);
	} while (!row_commit(table, id, &before, &state));
}
