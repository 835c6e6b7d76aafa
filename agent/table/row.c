/* SPDX-License-Identifier: BSD-2-Clause */
#include "table/row.h"

#include <sched.h>

#include "meter.h"
#include "table/exchange.h"
#include "table/internal.h"

unsigned int row_address(const struct table *table, flow_id id)
{
	return table->rows[id].address;
}

struct endpoint row_local(const struct table *table, flow_id id)
{
	const struct row *row = &table->rows[id];

	return (struct endpoint){ .ip = table->config->addresses[row->address].ip,
				  .port = row->port };
}

void row_prefetch(const struct table *table, flow_id id)
{
	struct flow flow = flow_table_row(&table->shared, id);

	__builtin_prefetch(&table->rows[id]);
	__builtin_prefetch(flow.hot);
	__builtin_prefetch(flow_warm(&flow));
	for (size_t at = 0; at < sizeof(*flow.cold); at += CACHE_LINE)
		__builtin_prefetch((const char *)flow.cold + at);
}

__u64 row_heard(const struct table *table, flow_id id)
{
	return READ_ONCE(row_flow(table, id)->hot->heard);
}

void row_snapshot(const struct table *table, flow_id id, struct flow_state *state)
{
	while (!flow_read(row_flow(table, id), state))
		;
}

static struct flow_view view_of(const struct table *table, flow_id id,
				const struct flow_state *state)
{
	const struct flow_head *head = &state->head;

	return (struct flow_view){
		.local = row_local(table, id),
		.address = row_address(table, id),
		.kind = head->rule.kind,
		.flags = head->rule.flags,
		.mute = head->rule.mute,
		.tos = head->rule.tos,
		.peer = head->rule.peer,
		.party = state->party,
		.latch = head->latch,
		.latched = head->latch.strength != STRENGTH_NONE,
		.follows_latch = flow_follows_latch(head),
		.destination = flow_destination(state),
		.hop = head->hop,
		.heard = row_heard(table, id),
	};
}

struct flow_view row_view(const struct table *table, flow_id id)
{
	struct flow_state state;

	row_snapshot(table, id, &state);
	return view_of(table, id, &state);
}

struct flow_progress row_progress(const struct table *table, flow_id id)
{
	const struct flow *flow = row_flow(table, id);
	const struct meter *meter = &flow->cold->meter;
	__u8 current = READ_ONCE(meter->current), previous = READ_ONCE(meter->previous);
	bool heard = *meter_stream_flags(flow, current) & STREAM_HEARD;

	/* A stream that only a record has told of counts as the previous one. */
	if (!heard)
		previous = current;
	return (struct flow_progress){
		.packets = READ_ONCE(flow->hot->fast.packets) + flow->cold->socket.packets +
			   READ_ONCE(flow->cold->withheld.packets),
		.has_current = heard,
		.has_previous =
			*meter_stream_flags(flow, previous) && (!heard || previous != current),
		.has_rtcp = meter->flags & METER_HAS_RTCP,
		.current = meter_stream(flow, current),
		.previous = meter_stream(flow, previous),
		.rtcp_ssrc = READ_ONCE(meter->rtcp_ssrc),
		.srtcp_next = READ_ONCE(meter->srtcp_next),
	};
}

__u32 row_event_rate(const struct table *table, flow_id id, __u8 payload_type)
{
	const struct flow *flow = row_flow(table, id);
	__u32 rate = flow_clock(flow, payload_type) & CLOCK_RATE_MAX;

	if (rate)
		return rate;
	/* Events keep the audio's time, so a stream with no codec of the usual rate has another. */
	for (size_t i = 0; i < FLOW_CLOCKS && rate != USUAL_EVENT_RATE; i++)
		if (!rate || clock_rate(flow->cold->clocks[i]) == USUAL_EVENT_RATE)
			rate = clock_rate(flow->cold->clocks[i]);
	return rate ?: USUAL_EVENT_RATE;
}

struct flow_event row_latch_event(flow_id id, const struct latch *latch)
{
	return (struct flow_event){ .time = clock_precise(),
				    .flow = id,
				    .source = latch->source,
				    .type = EVENT_LATCH,
				    .detail = latch->cause,
				    .rank = latch->rank,
				    .serial = latch->serial };
}

void row_tell_latch(const struct table *table, flow_id id, const struct latch *latch)
{
	struct flow_event event = row_latch_event(id, latch);

	table->listener.on_event(table->listener.context, &event);
}

bool row_store(struct table *table, flow_id id, const struct flow_state *state)
{
	return flow_commit(row_flow(table, id), row_peer(table, id), state);
}

bool row_commit(struct table *table, flow_id id, const struct flow_state *before,
		struct flow_state *state)
{
	struct endpoint old = flow_destination(before);
	struct flow_view view = view_of(table, id, state);

	if (!endpoint_equal(&old, &view.destination))
		view.hop = (struct hop){ .state = HOP_UNKNOWN };
	state->head.hop = table->listener.route(table->listener.context, id, &view);
	if (memcmp(before, state, sizeof(*state)) == 0)
		return true;
	if (!row_store(table, id, state))
		return false;
	if (state->head.latch.serial != before->head.latch.serial)
		row_tell_latch(table, id, &state->head.latch);
	return true;
}

static struct flow_rule rule_of(const struct table *table, flow_id id,
				const struct row_settings *settings)
{
	return (struct flow_rule){ .peer = settings->peer,
				   .rtcp_peer = settings->rtcp_peer,
				   .port = row_local(table, id).port,
				   .flags = settings->flags,
				   .address = (__u8)row_address(table, id),
				   .kind = settings->kind,
				   .tos = settings->tos,
				   .mute = settings->mute };
}

static void suspend_allow_list(struct table *table, flow_id id)
{
	struct flow_state state;

	while (row_flow(table, id)->cold->state.party.allow_count) {
		row_snapshot(table, id, &state);
		state.party.allow_count = 0;
		row_store(table, id, &state);
	}
}

/*
 * Returns true if the list has changed. XDP may be reading it, so it is first put out of force in
 * both flows of the pair. The other flow takes it up again when it is applied.
 */
static bool write_allow_list(struct table *table, flow_id id, const struct row_settings *settings)
{
	struct flow_cold *cold = row_flow(table, id)->cold;
	struct allowed *allowed = flow_table_allowed(&table->shared, id);

	/* Only this thread changes a party, and most flows never have a list. */
	if (!settings->party.allow_count)
		return cold->state.party.allow_count;

	bool same_networks = memcmp(allowed, &settings->allowed, sizeof(*allowed)) == 0;

	if (same_networks && cold->state.party.allow_count == settings->party.allow_count &&
	    memcmp(cold->prefixes, settings->prefixes, sizeof(cold->prefixes)) == 0)
		return false;
	suspend_allow_list(table, id);
	memcpy(cold->prefixes, settings->prefixes, sizeof(cold->prefixes));
	if (!same_networks) {
		suspend_allow_list(table, id ^ 1);
		*allowed = settings->allowed;
	}
	return true;
}

void row_apply(struct table *table, flow_id id, const struct row_settings *settings,
	       enum exchange exchange)
{
	struct flow *flow = row_flow(table, id);
	struct policer *policer = &flow_warm(flow)->policer;
	bool new_peer = settings->peer != row_rule(table, id)->peer;
	struct flow_state before, state;
	const struct exchange_context context = { .row = flow,
						  .allowed = flow_table_allowed(&table->shared, id),
						  .new_allow_list =
							  write_allow_list(table, id, settings),
						  .before = &before,
						  .networks = &table->config->networks,
						  .now = clock_coarse() };

	WRITE_ONCE(flow->cold->meter.srtcp_trailer, settings->srtcp_trailer);
	for (size_t i = 0; i < FLOW_CLOCKS; i++)
		WRITE_ONCE(flow->cold->clocks[i], settings->clocks[i]);
	/* An exchange may change the codec, and a sample from before would be taken for a fault. */
	if (exchange != EXCHANGE_NONE) {
		WRITE_ONCE(flow->cold->meter.payload.run, 0);
		WRITE_ONCE(flow->hot->shortcut.calm, false);
	}
	WRITE_ONCE(policer->bucket, settings->bucket);
	WRITE_ONCE(policer->kbps, settings->max_kbps);
	table->recent_limits = table->recent_limits << 1 | (settings->max_kbps != 0);
	if (table->config->most_have_limits != (__builtin_popcountll(table->recent_limits) > 32))
		table->config->most_have_limits ^= true;
	if (new_peer)
		peers_part(table, id);
	do {
		row_snapshot(table, id, &before);
		state = before;
		state.head.rule = rule_of(table, id, settings);
		state.head.rule.flags |= before.head.rule.flags & FLOW_CAPTURED;
		state.party = settings->party;
		exchange_apply(&context, &state, exchange);
		if (exchange == EXCHANGE_ANSWERED || exchange == EXCHANGE_NEW_PARTY)
			exchange_take_primer(&context, table->sweeps, table->config->salt, &state);
	} while (!row_commit(table, id, &before, &state));
	if (new_peer)
		peers_join(table, id);
	if (before.head.rule.peer != NO_FLOW &&
	    (new_peer || before.head.rule.rtcp_peer != settings->rtcp_peer))
		peers_await_xdp(table, id, clock_precise());
}

void row_set_srtp(struct table *table, flow_id id, struct srtp_numbers numbers)
{
	struct flow_state state;

	do {
		row_snapshot(table, id, &state);
		state.party.srtp = numbers;
	} while (!row_store(table, id, &state));
}

void row_unlatch(struct table *table, flow_id id)
{
	struct flow_state before, state;

	do {
		row_snapshot(table, id, &before);
		state = before;
		exchange_drop_latch(&state);
	} while (!row_commit(table, id, &before, &state));
}

void row_reroute(struct table *table, flow_id id)
{
	struct flow_state before, state;

	do {
		row_snapshot(table, id, &before);
		state = before;
	} while (!row_commit(table, id, &before, &state));
}

bool row_is_captured(const struct table *table, flow_id id)
{
	return row_rule(table, id)->flags & FLOW_CAPTURED;
}

void row_capture(struct table *table, flow_id id, bool on)
{
	struct flow_state state;

	while (row_is_captured(table, id) != on) {
		row_snapshot(table, id, &state);
		state.head.rule.flags ^= FLOW_CAPTURED;
		row_store(table, id, &state);
	}
}

void row_repair(struct table *table, flow_id id)
{
	struct flow *flow = row_flow(table, id);
	__u32 version = READ_ONCE(flow->cold->state.head.version);
	__u64 deadline;

	if (version % VERSION_STEP == 0)
		return;
	deadline = clock_precise() + XDP_PATIENCE;
	while (READ_ONCE(flow->cold->state.head.version) == version) {
		if (clock_precise() > deadline)
			flow_repair(flow);
		sched_yield();
	}
}

void row_reset(struct table *table, flow_id id, enum flow_kind kind)
{
	const struct row_settings blank = { .kind = kind, .peer = NO_FLOW, .rtcp_peer = NO_FLOW };
	struct flow_state state = { .head.rule = rule_of(table, id, &blank) };
	struct row *row = &table->rows[id];

	do
		state.head.version = READ_ONCE(row_flow(table, id)->cold->state.head.version);
	while (!row_store(table, id, &state));
	*row = (struct row){ .senders = row->senders,
			     .next_sender = row->next_sender,
			     .port = row->port,
			     .address = row->address,
			     .in_use = kind != FLOW_FREE };
}

void row_open(struct table *table, flow_id id)
{
	struct flow *flow = row_flow(table, id);

	/* XDP writes none of this while the row is free. */
	flow->hot->shortcut.calm = false;
	memset(&flow->hot->fast, 0, sizeof(*flow->hot) - offsetof(struct flow_hot, fast));
	*flow_warm(flow) = (struct flow_warm){ 0 };
	memset(&flow->cold->socket, 0,
	       offsetof(struct flow_cold, spare) - offsetof(struct flow_cold, socket));
	row_reset(table, id, FLOW_IDLE);
}

void row_adopt(struct table *table, flow_id id)
{
	struct row *row = &table->rows[id];

	row->in_use = true;
	/* A standby's rows hold only what records said, and the records have moved on since. */
	row->first_hand = row_view(table, id).latch.cause != CAUSE_NONE ||
			  READ_ONCE(row_flow(table, id)->hot->fast.packets) ||
			  row_progress(table, id).has_current;
	row_capture(table, id, false);
	/* What took the socket path while no agent ran is missing, but the party did not lose it.
	 */
	meter_mark_streams(row_flow(table, id), STREAM_GAP);
	/* The last agent may have died between a commit and this step of it. */
	flow_invalidate_shortcut(row_flow(table, id));
}

static void add_tallies(const struct flow *flow, enum flow_kind kind,
			struct datapath_totals *totals, int sign)
{
	struct tally *socket = kind == FLOW_TCP ? &totals->tcp : &totals->socket;
	struct tally fast = { READ_ONCE(flow->hot->fast.packets),
			      READ_ONCE(flow->hot->fast.bytes) };

	totals->fast.packets += sign * fast.packets;
	totals->fast.bytes += sign * fast.bytes;
	socket->packets += sign * flow->cold->socket.packets;
	socket->bytes += sign * flow->cold->socket.bytes;
}

void row_close_pair(struct table *table, flow_id first)
{
	enum flow_kind kinds[] = { row_rule(table, first)->kind, row_rule(table, first + 1)->kind };

	if (kinds[0] == FLOW_FREE && kinds[1] == FLOW_FREE)
		return;
	peers_free_pair(table, first);
	for (flow_id i = 0; i < ARRAY_SIZE(kinds); i++)
		if (kinds[i] != FLOW_FREE)
			add_tallies(row_flow(table, first + i), kinds[i], &table->ended, +1);
}

void row_add_totals(const struct table *table, flow_id id, struct datapath_totals *totals, int sign)
{
	add_tallies(row_flow(table, id), row_rule(table, id)->kind, totals, sign);
}
