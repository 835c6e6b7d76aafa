/* SPDX-License-Identifier: BSD-2-Clause */
/* The third stage: whose packet is it? One that is not from a firm latch is put to the rules. */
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

/*
 * The next two read the row in place, since a copy would cost a stranger's packet more than the
 * decision does. `version` is from flow_read_begin(), and judge() checks it for both.
 */
RARE int rank_packet(flow_id id, __u32 version, const struct packet *packet)
{
	const struct flow *flow = flow_row(id);

	if (!packet || !flow)
		return RANK_STRANGER;
	return rank_source(&flow_state_at(flow, version)->party, &config.networks, &packet->source);
}

/* Fills `decision`, and returns whether the row was of that version throughout. */
RARE int judge(flow_id id, __u32 version, const struct packet *packet, __u32 rank,
	       struct decision *decision)
{
	const struct flow *flow = flow_row(id);

	if (!packet || !decision || !flow)
		return false;
	*decision = flow_decide(flow, flow_state_at(flow, version), packet, rank);
	return flow_read_end(flow, version);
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

/* If we lose a race, the agent can wait for the winner, and then decide. */
RARE int move_latch(struct xdp_md *ctx, flow_id id, __u32 version)
{
	struct workbench *bench = cpu_workbench();
	struct flow *flow = flow_row(id);

	if (!bench || !flow || !flow_read(flow, &bench->state) ||
	    bench->state.head.version != version ||
	    !learn_way_back(ctx, bench->rule.address, &bench->back) ||
	    !flow_settle(flow, flow_row(bench->rule.peer), &bench->state, &bench->packet,
			 bench->decision, &bench->back))
		return LEAVE_TO_STACK;
	report_latch(id, &bench->packet, &bench->state.head.latch);
	return REASON_NONE;
}

/* For the packet on the workbench. Fills in its `rule`, of the same version as the decision. */
static __always_inline int decide(struct xdp_md *ctx, flow_id id, const struct flow *flow,
				  struct workbench *bench)
{
	const struct decision *decision = &bench->decision;
	struct packet *packet = &bench->packet;
	struct flow_rule *rule = &bench->rule;
	__u32 version;
	bool steady = flow_is_steady(flow, packet, rule, &version);

	if (unlikely(rule->kind == FLOW_FREE || rule->kind == FLOW_TCP))
		return LEAVE_TO_STACK;
	packet_fit(packet, rule);
	if (likely(steady))
		return REASON_NONE;

	/* The rules and a refusal need these lines, and would wait for one after another. */
	prefetch(flow->cold->state.party.worst_rank);
	prefetch(flow->cold->state.terms.opening);
	prefetch(flow->cold->drops[0]);
	prefetch(flow->guard->refusal.last);
	if (is_martian(&packet->source, &relay_address(rule->address)->ip) ||
	    !judge(id, version, packet, rank_packet(id, version, packet), &bench->decision))
		return LEAVE_TO_STACK;
	if (decision->verdict == VERDICT_REFUSE)
		return decision->reason;
	if (decision->verdict == VERDICT_CHECK_KEY)
		return ration_key_check(id, packet, decision->rank);
	return decision->cause == CAUSE_NONE ? REASON_NONE : move_latch(ctx, id, version);
}
