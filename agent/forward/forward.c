/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/forward.h"

#include <sys/param.h>

#include "admit.h"
#include "base/wall.h"
#include "crypto/keys.h"
#include "forward/events.h"
#include "forward/route.h"
#include "net/host.h"

/* A call may pass this relay a few times. More than this is a circle, and not worth its TTL. */
#define MAX_PASSES 8

/*
 * Jitter, round trips and captures are about the network, so they leave out the wait for the agent.
 * The stamp is kept within the flow's life, in case the wall clock has been set since.
 */
static __u64 arrival(const struct datapath *datapath, const struct passage *passage)
{
	__s64 time = (__s64)passage->stamped - wall_epoch();
	__s64 opened = (__s64)datapath->ports[passage->flow].opened, now = (__s64)clock_precise();

	return (__u64)MAX(opened, MIN(time, now));
}

static void tell_payload(struct datapath *datapath, const struct passage *passage,
			 enum flow_event_type type, enum reason reason)
{
	struct flow_event event = flow_event_of(type, passage->flow, &passage->packet, reason);

	event.time = arrival(datapath, passage);
	event.copied = event.length < EVENT_PAYLOAD_MAX ? event.length : EVENT_PAYLOAD_MAX;
	events_tell(datapath, &event, passage->payload);
}

static void capture(struct datapath *datapath, const struct passage *passage, enum reason reason)
{
	if (datapath->table[passage->flow].cold->state.head.rule.flags & FLOW_CAPTURED)
		tell_payload(datapath, passage, EVENT_CAPTURE, reason);
}

static void note_left_by_xdp(struct port *port, const struct flow *row)
{
	__u16 fast = (__u16)READ_ONCE(row->hot->forwarded.packets);

	if (port->fast_seen != fast)
		port->left_by_xdp = 0;
	port->fast_seen = fast;
	if (port->left_by_xdp < LEFT_BY_XDP_OFTEN)
		port->left_by_xdp++;
}

static void follow_rtcp(struct datapath *datapath, const struct passage *passage)
{
	struct flow *row = &datapath->table[passage->flow];
	__u32 at = srtcp_index_offset(row, &passage->packet);
	__be32 index;

	memcpy(&index, passage->payload + at, sizeof(index));
	meter_rtcp(row, &passage->packet, at ? &index : NULL);
	if (flow_copies_rtcp(row, &datapath->counters, &passage->packet))
		tell_payload(datapath, passage, EVENT_RTCP, REASON_NONE);
}

void forward_count(struct datapath *datapath, const struct passage *passage, enum reason reason)
{
	struct flow *row = &datapath->table[passage->flow];
	const struct packet *packet = &passage->packet;

	if (reason == REASON_NONE) {
		tally_add(&row->cold->socket, packet);
		note_left_by_xdp(&datapath->ports[passage->flow], row);
	} else {
		flow_drop(datapath, passage->flow, packet, reason);
	}
	if (!reason_is_refusal(reason)) {
		if (!meter_glance(row, packet) && meter_packet(row, packet))
			meter_jitter(row, packet, flow_clock(row, packet->payload_type),
				     arrival(datapath, passage));
		if (packet->kind == PACKET_RTCP)
			follow_rtcp(datapath, passage);
	}
	capture(datapath, passage, reason);
}

static void classify(struct passage *passage)
{
	struct packet *packet = &passage->packet;
	__be32 head[PACKET_HEAD / 4] = { 0 };

	memcpy(head, passage->payload, packet->length < PACKET_HEAD ? packet->length : PACKET_HEAD);
	packet_classify(packet, head);
}

/* The reason to refuse the packet for, or REASON_NONE. */
static enum reason decide(struct datapath *datapath, struct key_budgets *budgets,
			  struct passage *passage, struct flow_rule *rule)
{
	const struct flow *row = &datapath->table[passage->flow];
	struct packet *packet = &passage->packet;
	__u32 version;
	bool steady = flow_is_steady(row, packet, rule, &version);
	struct decision decision;
	int rc;

	/* `rule` is good even if the read was not: only this thread ever changes it. */
	packet_fit(packet, rule);
	if (steady)
		return REASON_NONE;
	if (!packet->source.port)
		return REASON_NOT_ALLOWED;

	decision = flow_admit(datapath, passage->flow, packet);
	if (decision.verdict != VERDICT_CHECK_KEY)
		return decision.reason;
	if (!key_budget_spend(budgets, datapath->config->salt, passage->flow, packet,
			      decision.rank))
		return REASON_KEY_RATE;
	rc = keys_check(datapath, passage->flow, packet, passage->payload);
	if (rc == -EALREADY) {
		packet->proven = true; /* so that it ends here */
		return REASON_NONE;
	}
	return rc ? REASON_KEY_FAILED : flow_admit(datapath, passage->flow, packet).reason;
}

static void read_way(const struct datapath *datapath, struct passage *passage)
{
	while (!flow_read_way(&datapath->table[passage->out], &passage->way))
		;
}

static enum reason find_way(struct datapath *datapath, struct passage *passage,
			    const struct flow_rule *rule)
{
	enum reason reason =
		flow_withholds(&datapath->table[passage->flow], rule, &passage->packet);
	const struct way *way = &passage->way;

	if (reason)
		return reason;
	passage->out = flow_peer(rule, &passage->packet);
	if (!flow_owner(datapath, passage->out))
		return REASON_NO_DESTINATION;
	read_way(datapath, passage);
	/* XDP believes any source address. Before the stack gets one, see that it is not ours. */
	if (way->hop.state == HOP_LEARNED || way->hop.state == HOP_UNKNOWN) {
		route_flow(datapath, passage->out);
		read_way(datapath, passage);
	}
	reason = way_withholds(way);
	if (!reason && !host_has_address(datapath->host, way->address))
		return REASON_NO_ROUTE;
	return reason;
}

/* Hands the packet to another of our flows, as if it had been out on the wire and come back. */
static enum reason turn_around(struct datapath *datapath, struct passage *passage, int passes)
{
	const struct port *out = &datapath->ports[passage->out];
	flow_id next = ports_find(datapath, &passage->way.to);
	struct packet *packet = &passage->packet;

	if (next == NO_FLOW || datapath->ports[next].fd < 0)
		return REASON_FORBIDDEN;
	if (passes == MAX_PASSES)
		return REASON_TTL_EXPIRED;
	forward_count(datapath, passage, REASON_NONE);
	passage->flow = next;
	packet->source.ip = datapath->options->interfaces[out->interface].advertised;
	packet->source.port = passage->way.port;
	packet->ttl--;
	packet->proven = false;
	return REASON_NONE;
}

/* An ICE check is for us, not for the other party. It does show that the party is there. */
static void consume_check(struct datapath *datapath, const struct passage *passage)
{
	struct flow_state state;

	flow_snapshot(datapath, passage->flow, &state);
	if (state.head.latch.grip != GRIP_NONE &&
	    endpoint_equal(&state.head.latch.source, &passage->packet.source))
		WRITE_ONCE(datapath->table[passage->flow].hot->meter.heard, passage->packet.now);
	capture(datapath, passage, REASON_NONE);
}

bool forward_prepare(struct datapath *datapath, struct key_budgets *budgets,
		     struct passage *passage)
{
	enum reason reason = REASON_NONE;
	struct flow_rule rule;

	for (int passes = 1; !reason; passes++) {
		classify(passage);
		reason = decide(datapath, budgets, passage, &rule);
		if (!reason && passage->packet.kind == PACKET_STUN && passage->packet.proven) {
			consume_check(datapath, passage);
			return false;
		}
		if (!reason)
			reason = find_way(datapath, passage, &rule);
		if (!reason && passage->way.hop.state != HOP_RELAY)
			return true;
		if (!reason)
			reason = turn_around(datapath, passage, passes);
	}
	forward_count(datapath, passage, reason);
	return false;
}
