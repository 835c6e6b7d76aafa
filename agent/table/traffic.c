/* SPDX-License-Identifier: BSD-2-Clause */
#include "table/traffic.h"

#include "admit.h"
#include "table/internal.h"
#include "table/row.h"

enum rank traffic_rank(const struct table *table, const struct flow_party *party,
		       const struct endpoint *source)
{
	return rank_source(party, &table->config->networks, source);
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
		decision = flow_decide(flow, &state, packet,
				       traffic_rank(table, &state.party, &packet->source));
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
	struct meter *meter = &row_flow(table, id)->hot->meter;
	__u32 index = rollovers << 16 | packet->sequence;

	if (!(meter->flags & METER_HAS_CURRENT) || meter->current.ssrc != packet->ssrc)
		meter_select(meter, packet);
	else if (index - meter->current.index < MAX_DROPOUT)
		return; /* The meter can follow this by itself, and counts the gap as loss. */
	/* The meter stays one short, since the packet is about to be counted. */
	meter->current.index = index - 1;
}

static struct way read_way(const struct table *table, flow_id id)
{
	struct way way;

	while (!flow_read_way(row_flow(table, id), &way))
		;
	return way;
}

enum reason traffic_depart(struct table *table, flow_id id, const struct packet *packet,
			   struct departure *out)
{
	const struct flow_rule *rule = row_rule(table, id);
	enum reason reason = flow_withholds(row_flow(table, id), rule, packet);
	flow_id peer = flow_peer(rule, packet);
	struct way way;

	if (reason)
		return reason;
	if (!table_is_in_use(table, peer))
		return REASON_NO_DESTINATION;
	way = read_way(table, peer);
	/* XDP believes any source address. Before the stack gets one, see that it is not ours. */
	if (way.hop.state == HOP_LEARNED || way.hop.state == HOP_UNKNOWN) {
		row_reroute(table, peer);
		way = read_way(table, peer);
	}
	*out = (struct departure){ .flow = peer,
				   .address = way.address,
				   .port = way.port,
				   .tos = way.tos,
				   .to = way.to,
				   .to_relay = way.hop.state == HOP_RELAY };
	return way_withholds(&way);
}

void traffic_drop(struct table *table, flow_id id, const struct packet *packet, enum reason reason)
{
	struct flow_event event;

	if (!flow_count_drop(row_flow(table, id), &table->counters, packet, reason))
		return;
	event = flow_event_of(EVENT_REFUSED, id, packet, reason);
	table->listener.on_event(table->listener.context, &event);
}

static __u16 fast_count(const struct row *row)
{
	return (__u16)READ_ONCE(row->flow.hot->forwarded.packets);
}

static void count_sent(struct row *row, const struct packet *packet)
{
	__u16 fast = fast_count(row);

	tally_add(&row->flow.cold->socket, packet);
	if (row->fast_seen != fast)
		row->left_by_xdp = 0;
	row->fast_seen = fast;
	if (row->left_by_xdp < LEFT_BY_XDP_OFTEN)
		row->left_by_xdp++;
}

bool traffic_bypasses_xdp(const struct table *table, flow_id id)
{
	const struct row *row = &table->rows[id];

	return row->left_by_xdp >= LEFT_BY_XDP_OFTEN && row->fast_seen == fast_count(row);
}

bool traffic_count(struct table *table, flow_id id, const struct packet *packet,
		   const __u8 *payload, __u64 arrival, enum reason reason)
{
	struct flow *flow = row_flow(table, id);
	__be32 index;
	__u32 at;

	if (reason == REASON_NONE)
		count_sent(&table->rows[id], packet);
	else
		traffic_drop(table, id, packet, reason);
	if (reason_is_refusal(reason))
		return false;

	if (!meter_glance(flow, packet) && meter_packet(flow, packet))
		meter_jitter(flow, packet, flow_clock(flow, packet->payload_type), arrival);
	if (packet->kind != PACKET_RTCP)
		return false;
	at = srtcp_index_offset(flow, packet);
	memcpy(&index, payload + at, sizeof(index));
	meter_rtcp(flow, packet, at ? &index : NULL);
	return flow_copies_rtcp(flow, &table->counters, packet);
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
		WRITE_ONCE(row_flow(table, id)->hot->meter.heard, time);
}
