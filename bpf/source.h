/* SPDX-License-Identifier: BSD-2-Clause */
/* The third stage: whose packet is it? One that is not from a firm latch is put to the rules. */
#pragma once

#include "contest.h"
#include "parse.h"
#include "report.h"

/* A stage's result is REASON_NONE to go on, a reason to drop the packet for, or this. */
#define LEAVE_TO_STACK (-1)

/* No other host can send such a packet. The stack knows what to do with it. */
static __always_inline bool is_martian(const struct endpoint *source, const struct ip *ours)
{
	return !source->port || !ip_is_unicast(&source->ip) || ip_is_loopback(&source->ip) ||
	       ip_equal(&source->ip, ours) || ip_is_loopback(ours);
}

/*
 * The next two read the row in place, since a copy would cost a stranger's packet more than the
 * decision does. `version` is from flow_read_begin(), and source_decide() checks it for both.
 */
RARE int source_rank(flow_id id, __u32 version, const struct packet *packet)
{
	struct flow_block *block = find_block(id);
	struct flow flow;

	if (!packet || !block)
		return RANK_STRANGER;
	flow = block_flow(block, id);
	return rank_source(&flow, block_allowed(block, id), &flow_state_at(&flow, version)->party,
			   &config.networks, &packet->source);
}

/* Fills `decision`, and returns whether the row was of that version throughout. */
RARE int source_decide(flow_id id, __u32 version, const struct packet *packet, __u32 rank,
		       struct decision *decision)
{
	const struct flow *flow = flow_row(id);

	if (!packet || !decision || !flow)
		return false;
	*decision = decide_packet(flow, flow_state_at(flow, version), packet, rank);
	return flow_read_end(flow, version);
}

/* Reviews `decision` if it is on a contest, and returns what source_decide() does. */
RARE int source_review(flow_id id, __u32 version, const struct packet *packet, __u32 rank,
		       struct decision *decision)
{
	const struct flow *flow = flow_row(id);
	const struct flow_head *head;

	if (!packet || !decision || !flow)
		return false;
	head = &flow_state_at(flow, version)->head;
	if (is_contest(head, packet, *decision))
		*decision = contest_review(flow, head, packet, rank,
					   contest_suspects(flow, &head->latch, &recent_sweeps,
							    salt_of(head->rule.address), packet),
					   *decision);
	return flow_read_end(flow, version);
}

RARE int source_note(flow_id id)
{
	const struct scratch *scratch = cpu_scratch();
	struct flow *flow = flow_row(id), *even = flow_row(id & ~1U);

	if (scratch && flow && even)
		contest_note(flow, even, &scratch->rule,
			     sweep_of(&recent_sweeps, salt_of(scratch->rule.address),
				      &scratch->packet.source.ip),
			     &scratch->packet, scratch->decision);
	return 0;
}

RARE int source_ration_key_check(flow_id id, const struct packet *packet, __u32 rank)
{
	const struct scratch *scratch = cpu_scratch();

	if (packet && scratch &&
	    key_budget_spend(&key_budgets[AT_TC], salt_of(scratch->rule.address), id, packet, rank))
		return LEAVE_TO_STACK;
	return REASON_KEY_RATE;
}

static __always_inline bool source_learn_hop(frame_ctx *ctx, __u32 address, struct hop *back)
{
	int ingress = find_ingress(ctx, address);
	const struct ethhdr *eth = frame_start(ctx);

	if (ingress < 0 || (const void *)(eth + 1) > frame_end(ctx))
		return false;
	*back = relay_address(ingress)->device;
	mac_copy(back->to, eth->h_source);
	back->state = HOP_LEARNED;
	return true;
}

/* Moves the latch. A packet that loses a race goes to the agent, which can wait for the winner. */
RARE int source_latch(frame_ctx *ctx, flow_id id, __u32 version)
{
	struct scratch *scratch = cpu_scratch();
	struct flow *flow = flow_row(id);

	if (!scratch || !flow || !flow_read(flow, &scratch->state) ||
	    scratch->state.head.version != version ||
	    !source_learn_hop(ctx, scratch->rule.address, &scratch->back) ||
	    !flow_settle(flow, flow_row(scratch->rule.peer), &scratch->state, &scratch->packet,
			 scratch->decision, &scratch->back))
		return LEAVE_TO_STACK;
	report_latch(id, &scratch->packet, &scratch->state.head.latch);
	return REASON_NONE;
}

/* Checks the packet in `scratch`, and fills in its `rule`, of the same version as the decision. */
static __always_inline int source_check(frame_ctx *ctx, flow_id id, const struct flow *flow,
					const struct frame *frame, struct scratch *scratch)
{
	const struct decision *decision = &scratch->decision;
	struct packet *packet = &scratch->packet;
	struct flow_rule *rule = &scratch->rule;
	__u32 version, rank;
	bool steady = flow_is_steady(flow, packet, rule, &version);

	if (unlikely(rule->kind == FLOW_FREE || rule->kind == FLOW_TCP))
		return LEAVE_TO_STACK;
	/* The row may have gone to another port since the index was read. */
	if (unlikely(rule->port != frame->port ||
		     !ip_equal(&relay_address(rule->address)->ip, &frame->destination)))
		return LEAVE_TO_STACK;
	/* Only the agent latches a party on this host. */
	if (unlikely(frame_is_local(ctx) ? !steady
					 : is_martian(&packet->source, &frame->destination)))
		return LEAVE_TO_STACK;
	packet_fit(packet, rule);
	if (likely(steady))
		return REASON_NONE;

	/* The rules and a refusal need these lines, and would wait for one after another. */
	prefetch(flow->cold->state.party.worst_rank);
	prefetch(flow->cold->state.relatch.window);
	prefetch(flow->cold->drops.low[0]);
	prefetch(flow->cold->refusal.last);
	prefetch(flow->cold->primers[0].time);
	rank = source_rank(id, version, packet);
	if (!source_decide(id, version, packet, rank, &scratch->decision) ||
	    !source_review(id, version, packet, rank, &scratch->decision))
		return LEAVE_TO_STACK;
	source_note(id);
	if (decision->verdict == VERDICT_REFUSE)
		return decision->reason;
	if (decision->verdict == VERDICT_CHECK_KEY)
		return source_ration_key_check(id, packet, decision->rank);
	return decision->cause == CAUSE_NONE ? REASON_NONE : source_latch(ctx, id, version);
}
