/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/forward.h"

#include <sys/param.h>

#include "decide.h"
#include "forward/auth.h"
#include "forward/bundle.h"
#include "forward/convert.h"
#include "forward/events.h"
#include "forward/keying.h"
#include "net/host.h"

/* A call may pass this relay a few times. More than this is a circle, and not worth its TTL. */
#define MAX_PASSES 8

static struct bytes as_it_came(const struct received *received)
{
	return (struct bytes){ received->payload, received->packet.length };
}

static void tell_payload(struct datapath *datapath, const struct received *received,
			 struct bytes payload, enum flow_event_type type, enum reason reason)
{
	struct flow_event event = flow_event_of(type, received->flow, &received->packet, reason);

	event.time = MAX(received->arrival, datapath->flows[received->flow].opened);
	event.length = payload.length;
	event.copied = MIN(event.length, EVENT_PAYLOAD_MAX);
	if (type != EVENT_COPY)
		events_tell(datapath, &event, payload.data);
	else if (datapath->copies.take)
		datapath->copies.take(datapath->copies.context, &event, payload.data);
}

static void capture(struct datapath *datapath, const struct received *received, enum reason reason)
{
	if (row_is_captured(datapath->table, received->flow))
		tell_payload(datapath, received, as_it_came(received), EVENT_CAPTURE, reason);
}

void forward_count(struct datapath *datapath, const struct received *received, enum reason reason)
{
	if (reason == REASON_NONE)
		traffic_count_departure(datapath->table, received->flow, &received->packet,
					received->out.flow, received->sent.length);
	if (!reason_is_refusal(reason) &&
	    traffic_copies_digit(datapath->table, received->flow, &received->packet))
		tell_payload(datapath, received, received->plain, EVENT_DIGIT, REASON_NONE);
	if (traffic_count(datapath->table, received->flow, &received->packet, received->payload,
			  received->arrival, reason))
		tell_payload(datapath, received, received->plain, EVENT_RTCP, REASON_NONE);
	if (reason == REASON_NONE && traffic_is_copied(datapath->table, received->flow))
		tell_payload(datapath, received, received->plain, EVENT_COPY, REASON_NONE);
	capture(datapath, received, reason);
}

/*
 * Decides whether the packet is the party's, by its source and if need be by its key. Returns true
 * if so. Otherwise the packet was refused, or was for the relay itself, and has been dealt with.
 */
static bool admit(struct datapath *datapath, struct received *received)
{
	struct table *table = datapath->table;
	struct packet *packet = &received->packet;
	__be32 head[PACKET_HEAD / 4] = { 0 };
	bool secure = convert_ends_srtp(datapath, received->flow);
	struct decision decision;
	enum reason reason;

	memcpy(head, received->payload, MIN(packet->length, sizeof(head)));
	packet_classify(packet, head);
	decision = received->stray ? refuse_for(REASON_WRONG_REALM)
				   : traffic_admit(table, received->flow, packet);
	received->plain = as_it_came(received);

	if (decision.verdict != VERDICT_CHECK_KEY) {
		reason = decision.reason;
		if (!reason && secure)
			reason = convert_unprotect(datapath, received, false);
	} else if (!key_budget_spend(
			   &datapath->key_budgets,
			   realm_salt(table_config(table), row_address(table, received->flow)),
			   received->flow, packet, decision.rank)) {
		reason = REASON_KEY_RATE;
	} else if (secure && !is_handshake(packet)) {
		reason = convert_unprotect(datapath, received, true);
		packet->proven = !reason;
		reason = reason ?: traffic_admit(table, received->flow, packet).reason;
	} else if (keying_wants(datapath, received)) {
		reason = keying_receive(datapath, received);
		if (!reason) {
			capture(datapath, received, REASON_NONE);
			return false;
		}
	} else {
		enum auth_result result = auth_check(datapath, received);

		if (result == AUTH_CONSUMED) {
			capture(datapath, received, REASON_NONE);
			return false;
		}
		reason = result == AUTH_PROVEN ? traffic_admit(table, received->flow, packet).reason
					       : REASON_KEY_FAILED;
	}
	if (reason)
		forward_count(datapath, received, reason);
	return !reason;
}

/* Hands the packet to another of our flows, as if it had been out on the wire and come back. */
static enum reason turn_around(struct datapath *datapath, struct received *received, int passes)
{
	flow_id next = ports_find_in(
		datapath->ports, address_realm(datapath, received->out.address), &received->out.to);
	struct packet *packet = &received->packet;

	if (next == NO_FLOW || datapath->flows[next].fd < 0)
		return REASON_FORBIDDEN;
	if (passes == MAX_PASSES)
		return REASON_TTL_EXPIRED;
	forward_count(datapath, received, REASON_NONE);
	received->flow = next;
	received->payload =
		memmove(received->room->arrived, received->sent.data, received->sent.length);
	packet->length = received->sent.length;
	packet->source.ip = ports_advertised(datapath->ports, received->out.flow);
	packet->source.port = received->out.port;
	packet->ttl--;
	packet->proven = false;
	return REASON_NONE;
}

/* Outside a realm the stack may try, but it could find a way that leads out of one. */
static bool can_leave(const struct datapath *datapath, const struct departure *out)
{
	return host_has_address(datapath->host, out->address) &&
	       !(out->no_route && address_realm(datapath, out->address)[0]);
}

bool forward_prepare(struct datapath *datapath, struct received *received)
{
	struct departure *out = &received->out;
	enum reason reason = REASON_NONE;

	for (int passes = 1; !reason; passes++) {
		if (!admit(datapath, received))
			return false;
		reason = traffic_depart(datapath->table, received->flow,
					bundle_find_peer(datapath, received), &received->packet,
					out);
		if (!reason && !can_leave(datapath, out))
			reason = REASON_NO_ROUTE;
		reason = reason
				 ?: traffic_police(datapath->table, received->flow,
						   &received->packet);
		reason = reason ?: convert_protect(datapath, received);
		if (!reason && !out->to_relay)
			return true;
		reason = reason ?: turn_around(datapath, received, passes);
	}
	forward_count(datapath, received, reason);
	return false;
}
