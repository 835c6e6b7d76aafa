/* SPDX-License-Identifier: BSD-2-Clause */
/* The third stage, for a packet that is not from a firm latch: put it to the latching rules. */
#pragma once

#include "parse.h"
#include "report.h"

/* A stage's result is REASON_NONE to go on, a reason to drop the packet for, or this. */
#define LEAVE_TO_STACK (-1)

/* No host has such an address, or none that is not this one. The stack knows what to do. */
static __always_inline bool is_martian(const struct endpoint *source, const struct ip *ours)
{
	return !source->port || !ip_is_unicast(&source->ip) || ip_is_loopback(&source->ip) ||
	       ip_equal(&source->ip, ours);
}

/* Puts a snapshot of the flow on the workbench. Returns the source's rank, or LEAVE_TO_STACK. */
RARE int take_snapshot(flow_id id, const struct packet *packet)
{
	struct workbench *bench = cpu_workbench();
	const struct flow *flow = flow_row(id);

	if (!packet || !bench || !flow || !flow_read(flow, &bench->state))
		return LEAVE_TO_STACK;
	return rank_source(&bench->state.party, &config.networks, &packet->source);
}

RARE int ration_key_check(flow_id id, const struct packet *packet, __u32 rank)
{
	if (packet && key_budget_spend(&key_budgets, config.salt, id, packet, rank))
		return LEAVE_TO_STACK;
	return REASON_KEY_RATE;
}

static __always_inline bool learn_way_back(struct xdp_md *ctx, __u32 address, struct hop *back)
{
	int ingress = find_ingress(ctx, address);
	const struct ethhdr *eth = frame_start(ctx);

	if (ingress < 0 || (const void *)(eth + 1) > frame_end(ctx))
		return false;
	*back = relay_address(ingress)->device;
	*(struct mac *)back->to = *(const struct mac *)eth->h_source;
	back->state = HOP_LEARNED;
	return true;
}

/* Follows take_snapshot(). Fills `rule`, of the same version as the decision. */
RARE int judge(struct xdp_md *ctx, flow_id id, struct packet *packet, __u32 rank,
	       struct flow_rule *rule)
{

	struct workbench *bench = cpu_workbench();
	struct flow *flow = flow_row(id);
	const struct relay_address *address;
	struct decision decision;

	if (!packet || !rule || !bench || !flow)
		return LEAVE_TO_STACK;
	*rule = bench->state.head.rule;
	address = relay_address(rule->address);
	if (rule->kind == FLOW_FREE || rule->kind == FLOW_TCP ||
	    is_martian(&packet->source, &address->ip) ||
	    !learn_way_back(ctx, rule->address, &bench->back))
		return LEAVE_TO_STACK;

	packet_fit(packet, rule);
	decision =
		flow_settle(flow, flow_row(rule->peer), &bench->state, packet, rank, &bench->back);

	switch (decision.verdict) {
	case VERDICT_ACCEPT:
		if (decision.cause != CAUSE_NONE)
			report_latch(id, packet, &bench->state.head.latch);
		return REASON_NONE;
	case VERDICT_REFUSE:
		return decision.reason;
	case VERDICT_CHECK_KEY:
		return ration_key_check(id, packet, decision.rank);
	default:
		/* We lost a race. The agent can wait for the winner, and then decide. */
		return LEAVE_TO_STACK;
	}
}
