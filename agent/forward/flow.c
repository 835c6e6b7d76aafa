/* SPDX-License-Identifier: BSD-2-Clause */
/* The agent's writes to a flow's state: for signalling, and for the packets that it handles. */
#include "forward/flow.h"

#include "admit.h"
#include "crypto/keys.h"
#include "forward/events.h"
#include "forward/route.h"
#include "forward/tcp/tcp.h"
#include "table/exchange.h"

#define SIGNALLING_FLAGS (FLOW_SIGNALLED | FLOW_ASYMMETRIC | FLOW_NAT_WAIT | FLOW_HANDOVER)

static struct flow_party party_of(const struct flow_terms *terms)
{
	bool source_known = ip_is_set(&terms->signalled);
	/* Such an address is the party's at home. Here it is somebody else's, or nobody's. */
	bool behind_nat =
		ip_is_private(&terms->sdp.ip) && source_known && !ip_is_private(&terms->signalled);

	return (struct flow_party){
		.sdp = terms->sdp,
		.fallback = terms->fallback,
		.signalled = terms->signalled,
		.worst_rank =
			terms->policy == LATCH_OPEN || !source_known ? RANK_STRANGER : RANK_NETWORK,
		.sdp_ranks = ip_is_set(&terms->sdp.ip) && !behind_nat,
	};
}

static void write_rule(const struct datapath *datapath, flow_id id, const struct flow_terms *terms,
		       __u16 key_flags, struct flow_rule *rule)
{
	__u16 flags = terms->kind > FLOW_IDLE ? (terms->flags & SIGNALLING_FLAGS) | key_flags : 0;

	*rule = (struct flow_rule){ .peer = terms->peer,
				    .rtcp_peer = terms->rtcp_peer,
				    .port = flow_local(datapath, id).port,
				    .flags = flags | (rule->flags & FLOW_CAPTURED),
				    .address = (__u8)flow_address(datapath, id),
				    .kind = terms->kind > FLOW_IDLE ? terms->kind : FLOW_IDLE,
				    .tos = terms->tos,
				    .mute = terms->mute };
}

bool flow_edit(struct datapath *datapath, flow_id id, const struct flow_state *before,
	       struct flow_state *state)
{
	struct endpoint from = flow_destination(before), to = flow_destination(state);

	if (!endpoint_equal(&from, &to))
		state->head.hop = (struct hop){ .state = HOP_UNKNOWN };
	route_snapshot(datapath, id, state);
	if (memcmp(before, state, sizeof(*state)) == 0)
		return true;
	if (!flow_store(datapath, id, state))
		return false;
	if (state->head.latch.serial != before->head.latch.serial)
		events_post_latch(datapath, id, &state->head.latch);
	return true;
}

void flow_apply(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
		enum exchange exchange)
{
	struct flow *row = &datapath->table[id];
	__u16 key_flags = keys_set(datapath, id, terms);
	struct flow_state before, state;
	const struct exchange_context context = { .row = row,
						  .before = &before,
						  .networks = &datapath->config->networks,
						  .now = clock_coarse() };

	for (size_t i = 0; i < FLOW_CLOCKS; i++)
		WRITE_ONCE(row->cold->clocks[i], terms->clocks[i]);
	flow_void_shortcut(row); /* which has a copy of one */
	do {
		flow_snapshot(datapath, id, &before);
		state = before;
		write_rule(datapath, id, terms, key_flags, &state.head.rule);
		state.party = party_of(terms);
		exchange_apply(&context, &state, exchange);
	} while (!flow_edit(datapath, id, &before, &state));

	keys_applied(datapath, id);
	if (datapath->ports[id].tcp)
		tcp_apply(datapath, id, terms, exchange);
}

void flow_unlatch(struct datapath *datapath, flow_id id)
{
	struct flow_state before, state;

	do {
		flow_snapshot(datapath, id, &before);
		state = before;
		latch_drop(&state);
	} while (!flow_edit(datapath, id, &before, &state));
}

void flow_capture(struct datapath *datapath, flow_id id, bool on)
{
	struct flow_state state;

	do {
		flow_snapshot(datapath, id, &state);
		if (on == !!(state.head.rule.flags & FLOW_CAPTURED))
			return;
		state.head.rule.flags ^= FLOW_CAPTURED;
	} while (!flow_store(datapath, id, &state));
}

struct decision flow_admit(struct datapath *datapath, flow_id id, const struct packet *packet)
{
	const struct hop unknown = { .state = HOP_UNKNOWN };
	struct flow *row = &datapath->table[id];
	struct decision decision;
	struct flow_state state;

	do {
		flow_snapshot(datapath, id, &state);
		decision = flow_decide(
			row, &state, packet,
			rank_source(&state.party, &datapath->config->networks, &packet->source));
		if (decision.cause == CAUSE_NONE)
			return decision;
	} while (
		!flow_settle(row, flow_peer_row(datapath, id), &state, packet, decision, &unknown));

	route_flow(datapath, id);
	events_post_latch(datapath, id, &state.head.latch);
	return decision;
}

void flow_drop(struct datapath *datapath, flow_id id, const struct packet *packet,
	       enum reason reason)
{
	struct flow_event event;

	if (!flow_count_drop(&datapath->table[id], &datapath->counters, packet, reason))
		return;
	event = flow_event_of(EVENT_REFUSED, id, packet, reason);
	events_post(datapath, &event);
}
