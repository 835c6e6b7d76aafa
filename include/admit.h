/* SPDX-License-Identifier: BSD-2-Clause */
/* Carries a decision out, alike in both paths: moves the latch, and counts what is dropped. */
#pragma once

#include "budget.h"
#include "decide.h"
#include "policer.h"
#include "sent.h"

/* What becomes of the source that is losing the latch. */
SHARED enum previous_state previous_state_after(const struct flow_state *state,
						struct decision decision)
{
	if (decision.cause == CAUSE_TAKEOVER)
		return state->relatch.window == RELATCH_CHANGED ? PREVIOUS_REPLACED
								: PREVIOUS_MAY_RETURN;
	/* One that has sent no media has no stream to come back with. */
	if (state->head.latch.strength == STRENGTH_SOFT)
		return PREVIOUS_NONE;
	/* An old source that came back in a pause gives way again when the new one resumes. */
	if (state->relatch.previous_state == PREVIOUS_REPLACED)
		return PREVIOUS_MAY_RETURN;
	/* Its rank would win the flow back at once; let it wait for a pause. */
	return state->head.latch.rank < decision.rank ? PREVIOUS_REPLACED : PREVIOUS_NONE;
}

SHARED void remember_previous(const struct flow *flow, struct flow_state *state,
			      struct decision decision)
{
	struct relatch *relatch = &state->relatch;
	struct rtp_source stream = flow->hot->stream;
	bool rtcp = state->head.rule.kind == FLOW_RTCP;

	relatch->previous_state = previous_state_after(state, decision);
	relatch->previous = state->head.latch.source;
	relatch->previous_ssrc = rtcp ? flow->cold->meter.rtcp_ssrc : stream.ssrc;
	relatch->previous_sequence = stream.index;
}

/* Works out what a move leaves for other sources to claim, before the latch itself changes. */
SHARED void update_relatch(const struct flow *flow, struct flow_state *state,
			   const struct packet *packet, struct decision decision)
{
	const struct latch *latch = &state->head.latch;
	/* Junk has taken the flow over, and the source that it displaced is still remembered. */
	bool tentative = latch->strength == STRENGTH_SOFT && latch->cause == CAUSE_TAKEOVER &&
			 state->relatch.previous_state > PREVIOUS_BARRED;

	if ((decision.cause == CAUSE_TAKEOVER && !tentative) || decision.cause == CAUSE_RETURN)
		remember_previous(flow, state, decision);
	/* An exchange lets one new source in, and junk does not count as that one. */
	if (is_media(&state->head.rule, packet) && decision.cause != CAUSE_RETURN &&
	    (tentative || !endpoint_equal(&latch->source, &packet->source)))
		state->relatch.window = RELATCH_CLOSED;
}

/* Edits a snapshot as decided. `back` is the hop that the packet came from, if it is known. */
SHARED void latch_move(struct flow_state *state, const struct packet *packet,
		       struct decision decision, const struct hop *back)
{
	struct flow_head *head = &state->head;
	struct endpoint before = flow_destination(state);
	bool no_hop = head->hop.state == HOP_UNKNOWN || head->hop.state == HOP_NO_NEIGHBOUR;

	if (!(head->rule.flags & FLOW_ASYMMETRIC) &&
	    (no_hop || !endpoint_equal(&before, &packet->source)))
		head->hop = *back;
	else if (!endpoint_is_set(&before))
		head->hop = (struct hop){ .state = HOP_UNKNOWN };

	head->latch.source = packet->source;
	head->latch.strength = is_media(&head->rule, packet) ? STRENGTH_FIRM : STRENGTH_SOFT;
	head->latch.rank = decision.rank;
	head->latch.cause = decision.cause;
	head->latch.serial++;
}

/* Stops clang from keeping one step's loads for the next: the BPF stack has no room for them. */
SHARED void forget_loads(void)
{
	__asm__ volatile("" ::: "memory");
}

/*
 * Commits the change of latch that decide_packet() called for, on the snapshot in `state`. False if
 * the flow has changed since: decide again.
 */
SHARED bool flow_settle(struct flow *flow, struct flow *peer, struct flow_state *state,
			const struct packet *packet, struct decision decision,
			const struct hop *back)
{
	update_relatch(flow, state, packet, decision);
	forget_loads();
	latch_move(state, packet, decision, back);
	if (!flow_commit(flow, peer, state))
		return false;
	/* Even if this packet is left to the socket path, the new latch is not a silent one. */
	WRITE_ONCE(flow->hot->heard, packet->now);
	if (decision.cause != CAUSE_REBIND)
		meter_disown(flow, packet);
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
	return packet->kind == PACKET_RTCP || is_telephone_event(flow, packet);
}

/* Why an accepted packet may not leave its flow, or REASON_NONE. */
SHARED enum reason flow_withholds(const struct flow *flow, const struct flow_rule *rule,
				  const struct packet *packet)
{
	if (unlikely(rule->mute) && !(rule->mute == REASON_BLOCKED && passes_block(flow, packet)))
		return rule->mute;
	if (unlikely(rule->flags & FLOW_GATED_IN) && packet->kind != PACKET_RTCP)
		return REASON_GATED;
	return unlikely(packet->ttl <= 1) ? REASON_TTL_EXPIRED : REASON_NONE;
}

/* Why a packet that came to flow `from` may not be sent by that egress, or REASON_NONE. */
SHARED enum reason egress_withholds(const struct egress *egress, flow_id from,
				    const struct packet *packet)
{
	/* A flow in loopback is its own peer, and gated against all others. */
	if (unlikely(egress->gated) && packet->kind != PACKET_RTCP && egress->flow != from)
		return REASON_GATED;
	if (unlikely(!endpoint_is_set(&egress->to)))
		return REASON_NO_DESTINATION;
	return unlikely(egress->hop.state == HOP_FORBIDDEN) ? REASON_FORBIDDEN : REASON_NONE;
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

/* A telephone event has four bytes. This leaves room for a header with extensions, and a tag. */
#define DIGIT_PACKET_MAX 80

/* This covers comfort noise with all its coefficients (RFC 3389), or with an SRTP tag. */
#define NOISE_PACKET_MAX (PACKET_HEAD + 11)

/* Could it be a digit or comfort noise? Every packet can afford this test, on its first word. */
SHARED bool may_be_signal(__u32 first_word, __u32 length)
{
	return unlikely(length <= DIGIT_PACKET_MAX) &&
	       (length <= NOISE_PACKET_MAX || first_word >> 24 != RTP_VERSION << 6);
}

/* True if the agent is to have a copy of this accepted packet, to find DTMF digits in. */
SHARED bool flow_copies_digit(struct flow *flow, const struct flow_rule *rule,
			      struct relay_counters *totals, const struct packet *packet)
{
	__u32 window = packet->now >> WINDOW_SECOND;

	return packet->length <= DIGIT_PACKET_MAX && (rule->flags & FLOW_DIGITS) &&
	       is_telephone_event(flow, packet) &&
	       budget_spend(&flow_warm(flow)->digit_copies, window, FLOW_DIGIT_COPIES) &&
	       budget_spend(&totals->digit_copies, window, CPU_DIGIT_COPIES);
}

/* Returns true if the source is not the one that the slot held. */
SHARED bool refusal_note(struct refusal *refusal, const struct packet *packet, __u32 reason)
{
	bool new_source = !endpoint_equal(&refusal->source, &packet->source);

	if (new_source) {
		refusal->source = packet->source;
		refusal->since = packet->now;
	}
	refusal->last = packet->now;
	refusal->reason = reason;
	return new_source;
}

/* Counts a dropped packet. True if it is a refusal that the agent is to be told of. */
SHARED bool flow_count_drop(struct flow *flow, struct relay_counters *totals,
			    const struct packet *packet, __u32 reason)
{
	struct flow_cold *cold = flow->cold;
	__u32 window = packet->now >> WINDOW_SECOND;
	bool new_source;

	reason %= REASON_SLOTS;
	totals->drops[reason]++;
	drops_add(&cold->drops, reason, 1);
	if (!reason_is_refusal(reason)) {
		tally_add_shared(&cold->withheld, 1, packet->length);
		return false;
	}

	/* A rival keeps its slot while it sends, so that no stray packet can hide it. */
	if (reason == REASON_LATCHED_ELSEWHERE &&
	    (packet->now > cold->rival.last + SECOND ||
	     endpoint_equal(&cold->rival.source, &packet->source)))
		refusal_note(&cold->rival, packet, reason);
	new_source = refusal_note(&cold->refusal, packet, reason);
	return budget_spend(&cold->refusal_events, window, new_source ? FLOW_REFUSAL_EVENTS : 1) &&
	       budget_spend(&totals->refusal_events, window, CPU_REFUSAL_EVENTS);
}
