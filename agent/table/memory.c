/* SPDX-License-Identifier: BSD-2-Clause */
#include "table/memory.h"

#include "crypto/keys.h"
#include "decide.h"
#include "table/exchange.h"
#include "table/row.h"

static struct latch_terms terms_in_force(const struct flow_report *report)
{
	struct latch_terms terms = report->state.terms;
	__u64 now = clock_coarse();
	__u64 closing = terms.opening == OPENING_CHANGED ? report->meter.heard : now;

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

void flow_remember(const struct datapath *datapath, flow_id id, enum exchange pending,
		   struct flow_memory *memory)
{
	struct flow_report report;
	const struct latch *latch = &report.state.head.latch;

	flow_report(datapath, id, &report);
	*memory = (struct flow_memory){
		.grip = latch->grip,
		.rank = latch->rank,
		.terms = terms_in_force(&report),
		.has_ssrc = report.meter.flags & (METER_HAS_CURRENT | METER_HAS_PREVIOUS),
		.stream = report.has_ssrc ? report.meter.current : report.meter.previous,
		.has_rtcp_ssrc = report.meter.flags & METER_HAS_RTCP,
		.rtcp_ssrc = READ_ONCE(datapath->table[id].hot->rtcp_ssrc),
		.srtcp_index = READ_ONCE(datapath->table[id].hot->srtcp_next),
		.accepted = report.accepted,
		.lost = report.meter.lost,
	};
	if (latch->grip != GRIP_NONE)
		memory->source = latch->source;
	if (pending != EXCHANGE_NONE)
		memory->exchange =
			(struct pending_exchange){ pending, clock_coarse(), report.state.party };
	keys_remember(datapath, id, memory);
}

static void restore_meter(struct datapath *datapath, struct flow *row,
			  const struct flow_memory *memory)
{
	row->hot->shortcut.calm = false;
	/* As the previous stream, so that meter_select() does not count the gap as lost. */
	row->hot->meter = (struct meter){
		.heard = memory->grip == GRIP_NONE ? 0 : clock_coarse(),
		.previous = memory->stream,
		.lost = memory->lost,
		.flags = (memory->has_ssrc ? METER_HAS_PREVIOUS : 0) |
			 (memory->has_rtcp_ssrc ? METER_HAS_RTCP : 0),
	};
	row->hot->rtcp_ssrc = memory->rtcp_ssrc;
	row->hot->srtcp_next = memory->srtcp_index;

	/* The call's figures go on, but this agent has not forwarded those packets. */
	row_add_totals(row, &datapath->ended, +1);
	row->cold->socket = memory->accepted;
	row->hot->forwarded = (struct odometer){ 0 };
	row->hot->fast = row->cold->withheld = (struct tally){ 0 };
	row_add_totals(row, &datapath->ended, -1);
}

/* The restored latch counts as just heard, which is no proof that the old source is staying. */
static void hold_open(const struct flow *row, struct latch_terms *terms)
{
	__u64 heard = READ_ONCE(row->hot->meter.heard);

	if (terms->opening == OPENING_CHANGED && terms->exchanged + OPENING_TIME < heard)
		terms->exchanged = heard - OPENING_TIME;
}

static void restore_latch(const struct datapath *datapath, const struct flow *row,
			  const struct flow_memory *memory, struct flow_state *state)
{
	const struct latch_networks *networks = &datapath->config->networks;
	struct latch *latch = &state->head.latch;
	__u8 serial = latch->serial;
	struct flow_state then;
	const struct exchange_context context = {
		.row = row, .before = &then, .networks = networks, .now = memory->exchange.time
	};

	/* This node's --latch-allow may not be the last one's. */
	*latch = (struct latch){ .source = memory->source, .grip = memory->grip };
	if (memory->grip != GRIP_NONE)
		latch->rank = memory->rank == RANK_PROVEN
				      ? RANK_PROVEN
				      : rank_source(&state->party, networks, &memory->source);
	state->terms = memory->terms;
	hold_open(row, &state->terms);

	if (memory->exchange.kind != EXCHANGE_NONE) {
		then = *state;
		then.party = memory->exchange.party;
		exchange_apply(&context, state, memory->exchange.kind);
		hold_open(row, &state->terms);
	}
	/* None of this is news, or first-hand. */
	latch->cause = CAUSE_NONE;
	latch->serial = serial;
}

void flow_restore(struct datapath *datapath, flow_id id, const struct flow_memory *memory)
{
	struct flow *row = &datapath->table[id];
	const struct flow_rule *rule = &row->cold->state.head.rule;
	struct flow_state before, state;

	keys_restore(datapath, id, memory);
	if (datapath->ports[id].adopted || !(rule->flags & FLOW_SIGNALLED))
		return;
	restore_meter(datapath, row, memory);
	/* A TCP connection dies with the agent, and its latch with it. */
	if (rule->kind == FLOW_TCP)
		return;
	do {
		flow_snapshot(datapath, id, &before);
		state = before;
		restore_latch(datapath, row, memory, &state);
	} while (!flow_edit(datapath, id, &before, &state));
}
