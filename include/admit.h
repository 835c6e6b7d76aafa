/* SPDX-License-Identifier: BSD-2-Clause */
/* Carrying a decision out, alike in both paths: moving the latch, and counting what is dropped. */
#pragma once

#include "budget.h"
#include "decide.h"

/* What becomes of the source that is losing the latch. */
SHARED enum standing standing_after(const struct flow_state *state, struct decision decision)
{
	if (decision.cause == CAUSE_TAKEOVER)
		return state->terms.opening == OPENING_CHANGED ? STANDING_REPLACED
							       : STANDING_RETURNS;
	/* One that has sent no media has no stream to come back with. */
	if (state->head.latch.grip == GRIP_SOFT)
		return STANDING_NONE;
	/* An old source that came back in a pause gives way again when the new one resumes. */
	if (state->terms.standing == STANDING_REPLACED)
		return STANDING_RETURNS;
	/* Its rank would win the flow back at once; let it wait for a pause. */
	return state->head.latch.rank < decision.rank ? STANDING_REPLACED : STANDING_NONE;
}

SHARED void remember_former(const struct flow *flow, struct flow_state *state,
			    struct decision decision)
{
	struct latch_terms *terms = &state->terms;
	const struct meter *meter = &flow->hot->meter;
	/* A stream that was restored from a record, and not heard since, is the previous one. */
	struct rtp_source stream =
		meter->flags & METER_HAS_CURRENT ? meter->current : meter->previous;
	bool rtcp = state->head.rule.kind == FLOW_RTCP;

	terms->standing = standing_after(state, decision);
	terms->former = state->head.latch.source;
	terms->former_ssrc = rtcp ? flow->hot->rtcp_ssrc : stream.ssrc;
	terms->former_sequence = stream.index;
}

/* What the move leaves for other sources to claim. Comes before the latch itself changes. */
SHARED void settle_terms(const struct flow *flow, struct flow_state *state,
			 const struct packet *packet, struct decision decision)
{
	const struct latch *latch = &state->head.latch;
	/* Junk has taken the flow over, and the source that it displaced is still remembered. */
	bool tentative = latch->grip == GRIP_SOFT && latch->cause == CAUSE_TAKEOVER &&
			 state->terms.standing > STANDING_BARRED;

	if ((decision.cause == CAUSE_TAKEOVER && !tentative) || decision.cause == CAUSE_RETURN)
		remember_former(flow, state, decision);
	/* An exchange lets one new source in, and junk does not count as that one. */
	if (is_media(&state->head.rule, packet) && decision.cause != CAUSE_RETURN &&
	    (tentative || !endpoint_equal(&latch->source, &packet->source)))
		state->terms.opening = OPENING_NONE;
}

/* Edits a snapshot as decided. `back` is the way that the packet came, if the caller knows it. */
SHARED void latch_move(struct flow_state *state, const struct packet *packet,
		       struct decision decision, const struct hop *back)
{
	struct flow_head *head = &state->head;
	struct endpoint before = flow_destination(state);
	bool no_way = head->hop.state == HOP_UNKNOWN || head->hop.state == HOP_NO_NEIGHBOUR;

	if (!(head->rule.flags & FLOW_ASYMMETRIC) &&
	    (no_way || !endpoint_equal(&before, &packet->source)))
		head->hop = *back;
	else if (!endpoint_is_set(&before))
		head->hop = (struct hop){ .state = HOP_UNKNOWN };

	head->latch.source = packet->source;
	head->latch.grip = is_media(&head->rule, packet) ? GRIP_FIRM : GRIP_SOFT;
	head->latch.rank = decision.rank;
	head->latch.cause = decision.cause;
	head->latch.serial++;
}

/* Or clang would keep what one step has read for the next, and the BPF stack has no room. */
SHARED void forget_loads(void)
{
	__asm__ volatile("" ::: "memory");
}

/*
 * Commits the change of latch that flow_decide() called for, on the snapshot in `state`. False if
 * the flow has changed since: decide again.
 */
SHARED bool flow_settle(struct flow *flow, struct flow *peer, struct flow_state *state,
			const struct packet *packet, struct decision decision,
			const struct hop *back)
{
	settle_terms(flow, state, packet, decision);
	forget_loads();
	latch_move(state, packet, decision, back);
	if (!flow_commit(flow, peer, state))
		return false;
	/* Even if this packet is left to the socket path, the new latch is not a silent one. */
	WRITE_ONCE(flow->hot->meter.heard, packet->now);
	if (decision.cause != CAUSE_REBIND)
		meter_disown(&flow->hot->meter, packet);
	return true;
}

SHARED flow_id flow_peer(const struct flow_rule *rule, const struct packet *packet)
{
	return unlikely(packet->kind == PACKET_RTCP) && rule->rtcp_peer != NO_FLOW ? rule->rtcp_peer
										   : rule->peer;
}

/* As with rtpengine, a blocked party's RTCP and its DTMF events still pass. */
SHARED bool passes_block(const struct flow *flow, const struct packet *packet)
{
	return packet->kind == PACKET_RTCP ||
	       (packet->kind == PACKET_RTP &&
		flow_clock(flow, packet->payload_type) == PAYLOAD_EVENTS(packet->payload_type));
}

/* Why an accepted packet may not leave its flow, or REASON_NONE. */
SHARED enum reason flow_withholds(const struct flow *flow, const struct flow_rule *rule,
				  const struct packet *packet)
{
	if (unlikely(rule->mute) && !(rule->mute == REASON_BLOCKED && passes_block(flow, packet)))
		return rule->mute;
	return unlikely(packet->ttl <= 1) ? REASON_TTL_EXPIRED : REASON_NONE;
}

/* Why nothing may be sent that way, or REASON_NONE. */
SHARED enum reason way_withholds(const struct way *way)
{
	if (unlikely(!endpoint_is_set(&way->to)))
		return REASON_NO_DESTINATION;
	return unlikely(way->hop.state == HOP_FORBIDDEN) ? REASON_FORBIDDEN : REASON_NONE;
}

SHARED void tally_add(struct tally *tally, const struct packet *packet)
{
	tally->packets++;
	tally->bytes += packet->length;
}

/* True if the agent is to have a copy of this RTCP packet. */
SHARED bool flow_copies_rtcp(struct flow *flow, struct relay_counters *totals,
			     const struct packet *packet)
{
	__u32 window = packet->now >> WINDOW_SECOND;

	return budget_spend(&flow->cold->rtcp_copies, window, FLOW_RTCP_COPIES) &&
	       budget_spend(&totals->rtcp_copies, window, CPU_RTCP_COPIES);
}

/* Counts a dropped packet. True if it is a refusal that the agent is to be told of. */
SHARED bool flow_count_drop(struct flow *flow, struct relay_counters *totals,
			    const struct packet *packet, __u32 reason)
{
	struct refusal *refusal = &flow->guard->refusal;
	__u32 window = packet->now >> WINDOW_SECOND;
	bool new_source;

	reason %= REASON_SLOTS;
	totals->drops[reason]++;
	__sync_fetch_and_add(flow_drops(flow, reason), 1);
	if (!reason_is_refusal(reason)) {
		__sync_fetch_and_add(&flow->cold->withheld.packets, 1);
		__sync_fetch_and_add(&flow->cold->withheld.bytes, packet->length);
		return false;
	}

	new_source = !endpoint_equal(&refusal->source, &packet->source);
	if (new_source) {
		refusal->source = packet->source;
		refusal->since = packet->now;
	}
	refusal->last = packet->now;
	refusal->reason = reason;
	return budget_spend(&flow->guard->refusal_events, window,
			    new_source ? FLOW_REFUSAL_EVENTS : 1) &&
	       budget_spend(&totals->refusal_events, window, CPU_REFUSAL_EVENTS);
}
