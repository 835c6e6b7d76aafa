/* SPDX-License-Identifier: BSD-2-Clause */
#include "table/traffic.h"

#include "admit.h"
#include "contest.h"
#include "table/internal.h"
#include "table/row.h"

void traffic_prefetch(const struct table *table, flow_id id)
{
	struct flow flow = flow_table_row(&table->shared, id);

	__builtin_prefetch(&table->rows[id]);
	__builtin_prefetch(flow.hot);
	__builtin_prefetch(&flow.cold->state.head);
	__builtin_prefetch(&flow.cold->meter);
	__builtin_prefetch(&flow.cold->socket);
}

flow_id traffic_prefetch_peer(const struct table *table, flow_id id)
{
	flow_id peer = row_rule(table, id)->peer;

	if (peer >= table->shared.rows)
		return NO_FLOW;

	struct flow flow = flow_table_row(&table->shared, peer);

	__builtin_prefetch(&table->rows[peer]);
	__builtin_prefetch(&flow.cold->state.head);
	__builtin_prefetch(&flow.cold->state.party);
	return peer;
}

enum rank traffic_rank(const struct table *table, flow_id id, const struct flow_party *party,
		       const struct endpoint *source)
{
	return rank_source(row_flow(table, id), flow_table_allowed(&table->shared, id), party,
			   &table->config->networks, source);
}

/* These are the steps of source_check() in bpf/source.h. */
static struct decision decide(struct table *table, flow_id id, const struct flow_state *state,
			      const struct packet *packet)
{
	const struct flow_head *head = &state->head;
	struct flow *flow = row_flow(table, id);
	enum rank rank = traffic_rank(table, id, &state->party, &packet->source);
	struct decision decision = decide_packet(flow, state, packet, rank);
	__u32 salt = realm_salt(table->config, row_address(table, id));

	if (is_contest(head, packet, decision))
		decision = contest_review(
			flow, head, packet, rank,
			contest_suspects(flow, &head->latch, table->sweeps, salt, packet),
			decision);
	contest_note(flow, row_flow(table, id & ~1U), &head->rule,
		     sweep_of(table->sweeps, salt, &packet->source.ip), packet, decision);
	return decision;
}

struct decision traffic_admit(struct table *table, flow_id id, struct packet *packet)
{
	const struct hop unknown = { .state = HOP_UNKNOWN };
	struct flow *flow = row_flow(table, id);
	struct decision decision;
	struct flow_state state;
	struct flow_rule rule;
	__u32 version;

	packet_fit(packet, row_rule(table, id));
	if (flow_is_steady(flow, packet, &rule, &version))
		return (struct decision){ .verdict = VERDICT_ACCEPT };
	if (!packet->source.port)
		return refuse_for(REASON_NOT_ALLOWED);
	do {
		row_snapshot(table, id, &state);
		decision = decide(table, id, &state, packet);
		if (decision.cause == CAUSE_NONE)
			return decision;
	} while (!flow_settle(flow, row_peer(table, id), &state, packet, decision, &unknown));

	row_reroute(table, id);
	row_tell_latch(table, id, &state.head.latch);
	return decision;
}

void traffic_set_index(struct table *table, flow_id id, const struct packet *packet,
		       __u32 rollovers)
{
	struct flow_progress progress = row_progress(table, id);
	struct flow *flow = row_flow(table, id);
	__u32 index = rollovers << 16 | packet->sequence;

	/* The meter can follow a small step by itself, and counts the gap as loss. */
	if (progress.has_current && progress.current.ssrc == packet->ssrc &&
	    index - progress.current.index < MAX_DROPOUT)
		return;
	meter_select(flow, packet->ssrc, index);
	flow->hot->stream.index = index;
	flow->hot->shortcut.calm = false;
	*meter_stream_flags(flow, flow->cold->meter.current) |= STREAM_GAP;
}

static struct egress read_egress(const struct table *table, flow_id id)
{
	struct egress egress = { .flow = id };

	while (!flow_read_egress(row_flow(table, id), &egress))
		;
	return egress;
}

flow_id traffic_peer(const struct table *table, flow_id id, const struct packet *packet)
{
	return flow_peer(row_rule(table, id), packet);
}

enum reason traffic_depart(struct table *table, flow_id id, flow_id peer,
			   const struct packet *packet, struct departure *out)
{
	const struct flow_rule *rule = row_rule(table, id);
	enum reason reason = flow_withholds(row_flow(table, id), rule, packet);
	struct egress egress;

	if (reason)
		return reason;
	if (!table_is_in_use(table, peer))
		return REASON_NO_DESTINATION;
	egress = read_egress(table, peer);
	/* XDP believes any source address. Before the stack gets one, see that it is not ours. */
	if (egress.hop.state == HOP_LEARNED || egress.hop.state == HOP_UNKNOWN) {
		row_reroute(table, peer);
		egress = read_egress(table, peer);
	}
	*out = (struct departure){ .flow = peer,
				   .address = egress.address,
				   .port = egress.port,
				   .tos = tos_with_ecn(egress.tos, packet->tos),
				   .to = egress.to,
				   .no_route = egress.hop.state == HOP_NO_ROUTE,
				   .to_relay = egress.hop.state == HOP_RELAY };
	return egress_withholds(&egress, id, packet);
}

enum reason traffic_police(struct table *table, flow_id id, const struct packet *packet)
{
	const struct policer *own = &flow_warm(row_flow(table, id))->policer;
	struct policer *bucket;
	__u64 price;

	if (!(row_rule(table, id)->flags & FLOW_POLICED))
		return REASON_NONE;
	bucket = &flow_warm(row_flow(table, own->bucket))->policer;
	price = policer_price(own, packet_size(packet));
	if (!policer_admits(bucket, price, packet->now))
		return REASON_POLICED;
	policer_pay(bucket, price, packet->now);
	return REASON_NONE;
}

void traffic_count_departure(struct table *table, flow_id id, const struct packet *packet,
			     flow_id by, size_t length)
{
	if (is_owed_to_peer(row_rule(table, id), by))
		sent_owe(row_flow(table, id), packet, (__u32)length);
	else
		sent_settle(row_flow(table, id), packet, row_flow(table, by), (__u32)length);
}

bool traffic_copies_digit(struct table *table, flow_id id, const struct packet *packet)
{
	return flow_copies_digit(row_flow(table, id), row_rule(table, id), &table->counters,
				 packet);
}

void traffic_drop(struct table *table, flow_id id, const struct packet *packet, enum reason reason)
{
	struct flow_event event;

	if (!flow_count_drop(row_flow(table, id), &table->counters, packet, reason))
		return;
	event = flow_event_of(EVENT_REFUSED, id, packet, reason);
	table->listener.on_event(table->listener.context, &event);
}

static __u16 fast_count(const struct table *table, flow_id id)
{
	return (__u16)READ_ONCE(row_flow(table, id)->hot->fast.packets);
}

static void count_sent(struct table *table, flow_id id, const struct packet *packet)
{
	struct row *row = &table->rows[id];
	__u16 fast = fast_count(table, id);

	tally_add(&row_flow(table, id)->cold->socket, packet);
	if (row->fast_seen != fast)
		row->left_by_xdp = 0;
	row->fast_seen = fast;
	if (row->left_by_xdp < LEFT_BY_XDP_OFTEN)
		row->left_by_xdp++;
}

bool traffic_bypasses_xdp(const struct table *table, flow_id id)
{
	const struct row *row = &table->rows[id];

	return row->left_by_xdp >= LEFT_BY_XDP_OFTEN && row->fast_seen == fast_count(table, id);
}

bool traffic_count(struct table *table, flow_id id, const struct packet *packet,
		   const __u8 *payload, __u64 arrival, enum reason reason)
{
	struct flow *flow = row_flow(table, id);
	__be32 index;
	__u32 at;

	if (reason == REASON_NONE)
		count_sent(table, id, packet);
	else
		traffic_drop(table, id, packet, reason);
	if (reason_is_refusal(reason))
		return false;

	if (meter_update_full(flow, packet))
		meter_jitter(flow, packet, arrival);
	if (packet->kind != PACKET_RTCP)
		return false;
	at = srtcp_index_offset(flow, packet);
	memcpy(&index, payload + at, sizeof(index));
	meter_rtcp(flow, packet, at ? &index : NULL);
	return flow_copies_rtcp(flow, &table->counters, packet);
}

void traffic_count_overflow(struct table *table, flow_id id, __u32 packets)
{
	/* Nobody has seen whose they were, so they are neither accepted nor refused. */
	table->counters.drops[REASON_QUEUE_FULL] += packets;
	drops_add(&row_flow(table, id)->cold->drops, REASON_QUEUE_FULL, packets);
}

void traffic_excuse_gap(struct table *table, flow_id id)
{
	meter_mark_streams(row_flow(table, id), STREAM_GAP);
}

void traffic_count_bytes(struct table *table, flow_id id, size_t bytes)
{
	struct tally *tally = &row_flow(table, id)->cold->socket;

	tally->packets++;
	tally->bytes += bytes;
	traffic_hear(table, id, clock_coarse());
}

void traffic_hear(struct table *table, flow_id id, __u64 time)
{
	if (time > row_heard(table, id))
		WRITE_ONCE(row_flow(table, id)->hot->heard, time);
}

bool traffic_is_copied(const struct table *table, flow_id id)
{
	return row_rule(table, id)->flags & FLOW_COPIED;
}

void traffic_count_sent(struct table *table, flow_id id, size_t length)
{
	tally_add_shared(&flow_warm(row_flow(table, id))->sent, 1, length);
}
