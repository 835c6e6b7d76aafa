/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The rules for a flow that two allowed sources want, one of which may be sweeping the range. They
 * review what decide_packet() has decided, and a packet from a firm latch never reaches them.
 * docs/sweeps.md gives them in prose.
 */
#pragma once

#include "decide.h"
#include "sweep.h"

/* A stream in sequence may still lose a packet or two. */
#define RUN_STEP_MAX 3

/* What is known of the latched source and of the packet's, beside their ranks. */
struct suspects {
	__u8 holder;	 /* enum suspicion */
	__u8 challenger; /* the same */
	bool amid_sweep; /* the holder's address was sweeping as it latched */
};

SHARED struct suspects contest_suspects(const struct flow *flow, const struct latch *latch,
					struct sweeps *sweeps, __u32 salt,
					const struct packet *packet)
{
	const struct sweep *held = sweep_of(sweeps, salt, &latch->source.ip);
	enum suspicion holder = sweep_suspicion(held, latch->source.port, packet->now);
	__u32 strays = flow->cold->contender.latch_strays;

	/* A sweep that came only before the latch, or only after it, may have been forged. */
	return (struct suspects){
		.holder = holder,
		.challenger = sweep_suspicion(sweep_of(sweeps, salt, &packet->source.ip),
					      packet->source.port, packet->now),
		.amid_sweep =
			holder && strays && (holder == SUSPECT_SOURCE || held->strays != strays),
	};
}

SHARED bool carries_rtp(const struct flow_rule *rule)
{
	return rule->kind == FLOW_RTP || rule->kind == FLOW_MUXED;
}

SHARED bool continues_run(const struct contender *contender, const struct packet *packet)
{
	return packet->kind == PACKET_RTP && packet->ssrc == contender->stream.ssrc &&
	       (__u16)(packet->sequence - contender->stream.index - 1) < RUN_STEP_MAX &&
	       packet->now < contender->last + SILENCE &&
	       endpoint_equal(&packet->source, &contender->source);
}

/* Has the packet's source been sending RTP in sequence to this one port, as a sweep does not? */
SHARED bool has_run(const struct contender *contender, const struct packet *packet)
{
	return continues_run(contender, packet) && packet->now >= contender->since + SILENCE;
}

/* Has the latched source done the same since the contender's run began? */
SHARED bool holder_has_run(const struct flow *flow)
{
	const struct contender *contender = &flow->cold->contender;
	__s32 ahead = (__s32)(flow->hot->stream.index - contender->rival_stream.index);
	__s32 lost = (__s32)((__u32)flow->cold->meter.lost - contender->rival_lost);

	return flow->hot->stream.ssrc == contender->rival_stream.ssrc && ahead > 0 &&
	       lost <= ahead - lost;
}

/* May a source that has no other claim take the flow, since the latch looks like a sweep's? */
SHARED bool outdoes_holder(const struct flow *flow, const struct flow_head *head,
			   const struct packet *packet, enum rank rank, struct suspects suspects)
{
	bool rtp = carries_rtp(&head->rule), on_probation = rtp && flow->cold->meter.probation;
	bool doubted = suspects.amid_sweep || (suspects.holder && on_probation);

	if (rank > head->latch.rank) {
		doubted = doubted && (on_probation || suspects.holder == SUSPECT_SOURCE);
	} else {
		if (doubted && suspects.challenger < suspects.holder)
			return true;
		/* Such a holder keeps the flow only while it sends, so either one can come back. */
		if (suspects.amid_sweep && suspects.challenger == suspects.holder &&
		    (on_probation || !rtp) &&
		    silent_for(flow, packet,
			       flow_is_opaque(&head->rule) ? OPAQUE_SILENCE : SILENCE))
			return true;
		/* A sweep that forges a new address for each packet leaves no other trace. */
		doubted |= on_probation && head->latch.rank == RANK_STRANGER;
	}
	return doubted && rtp && has_run(&flow->cold->contender, packet) && !holder_has_run(flow);
}

/* Must a source that has a claim show a stream first, since its packet may be a sweep's? */
SHARED bool must_run_first(const struct flow *flow, const struct flow_head *head,
			   enum latch_cause cause, struct suspects suspects)
{
	if (!suspects.challenger || !carries_rtp(&head->rule) || cause == CAUSE_REBIND)
		return false;
	return suspects.challenger == SUSPECT_SOURCE || head->latch.strength == STRENGTH_SOFT ||
	       (cause == CAUSE_BETTER_RANK && !flow->cold->meter.probation);
}

/* Is this decision one between the latched source and another that may latch, with no key? */
SHARED bool is_contest(const struct flow_head *head, const struct packet *packet,
		       struct decision decision)
{
	return (decision.reason == REASON_LATCHED_ELSEWHERE || decision.cause != CAUSE_NONE) &&
	       head->latch.strength != STRENGTH_NONE && head->rule.kind != FLOW_TCP &&
	       !(head->rule.flags & (FLOW_ICE | FLOW_KEYED)) &&
	       !(head->rule.kind == FLOW_RTP && packet->kind == PACKET_RTCP) &&
	       !endpoint_equal(&head->latch.source, &packet->source);
}

/* Returns the decision that stands, of one for which is_contest() holds. It changes nothing. */
SHARED struct decision contest_review(const struct flow *flow, const struct flow_head *head,
				      const struct packet *packet, enum rank rank,
				      struct suspects suspects, struct decision decision)
{
	/* The port that swept does not stream its way back in, against a party that only listens.
	 */
	if (head->latch.cause == CAUSE_SWEEP && !suspects.holder &&
	    suspects.challenger == SUSPECT_SOURCE && rank >= head->latch.rank &&
	    decision.cause != CAUSE_REBIND && decision.cause != CAUSE_TAKEOVER)
		return refuse_for(REASON_LATCHED_ELSEWHERE);
	if (decision.cause != CAUSE_NONE &&
	    (!must_run_first(flow, head, decision.cause, suspects) ||
	     has_run(&flow->cold->contender, packet)))
		return decision;
	return outdoes_holder(flow, head, packet, rank, suspects)
		       ? accept_as(rank, CAUSE_SWEEP)
		       : refuse_for(REASON_LATCHED_ELSEWHERE);
}

/* Follows the run of one refused source. Another gets the slot once that run has broken off. */
SHARED void contender_note(struct flow *flow, const struct packet *packet)
{
	struct contender *contender = &flow->cold->contender;
	bool same = endpoint_equal(&packet->source, &contender->source);
	bool continued = continues_run(contender, packet);

	if (!same && !contender->broken && packet->now < contender->last + SILENCE)
		return;
	/* A run that was not enough begins again, so that the holder is judged by the present. */
	if (!continued || packet->now >= contender->since + SILENCE) {
		contender->source = packet->source;
		contender->since = packet->now;
		contender->rival_stream = flow->hot->stream;
		contender->rival_lost = (__u32)flow->cold->meter.lost;
	}
	contender->kind = packet->kind;
	contender->broken = packet->kind != PACKET_RTP ||
			    (same && !continued && packet->now < contender->last + SILENCE);
	contender->last = packet->now;
	contender->stream = (struct rtp_source){ packet->ssrc, packet->sequence };
}

/*
 * Keeps a refused source for the next answer to judge. An address has one slot, so that a stranger
 * cannot push the party out by changing its port.
 */
SHARED void primer_note(struct flow *flow, const struct packet *packet)
{
	struct primer *primers = flow->cold->primers, *slot = primers;

	for (int i = 0; i < FLOW_PRIMERS; i++) {
		if (ip_equal(&primers[i].source.ip, &packet->source.ip)) {
			slot = &primers[i];
			break;
		}
		if (primers[i].time < slot->time)
			slot = &primers[i];
	}
	*slot = (struct primer){ packet->source, packet->now >> WINDOW_EIGHTH };
}

/*
 * Takes note of a decided packet that is not from a firm latch. `sweep` is its source's, and `even`
 * is the RTP flow of the flow's pair.
 */
SHARED void contest_note(struct flow *flow, struct flow *even, const struct flow_rule *rule,
			 struct sweep *sweep, const struct packet *packet, struct decision decision)
{
	bool stray = decision.reason == REASON_NOT_ALLOWED ||
		     decision.reason == REASON_LATCHED_ELSEWHERE;
	/* RTCP on an even port may come from a socket that must never be sent RTP. */
	bool may_latch = packet->kind != PACKET_RTCP || rule->port % 2;

	if (stray)
		sweep_note(sweep, packet, rule->port);
	if (decision.reason == REASON_LATCHED_ELSEWHERE && may_latch)
		contender_note(flow, packet);
	if ((stray || decision.reason == REASON_NO_ANSWER) && may_latch &&
	    sweep_suspicion(sweep, packet->source.port, packet->now) != SUSPECT_SOURCE)
		primer_note(flow, packet);
	if (decision.cause == CAUSE_NONE || decision.cause == CAUSE_REBIND)
		return;

	flow->cold->contender.latch_strays = sweep->strays;
	/* With XDP off the agent sees no free port, and this may be all that shows of a sweep. */
	if (rule->kind == FLOW_RTCP && packet->kind == PACKET_RTP && !packet->proven) {
		sweep_note(sweep, packet, rule->port);
		sweep_suspect(sweep, packet->now);
		flow->cold->contender.latch_strays = LATCHED_AMID_SWEEP;
		if (even->cold->meter.probation &&
		    ip_equal(&even->cold->state.head.latch.source.ip, &packet->source.ip))
			even->cold->contender.latch_strays = LATCHED_AMID_SWEEP;
	}
}
