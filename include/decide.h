/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The latching rules: whose packet is this? Compiled into XDP and into the socket path, so that
 * the two cannot disagree. docs/latching.md gives the same rules in prose.
 */
#pragma once

#include "flow_sync.h"
#include "meter.h"
#include "relay_config.h"

#define SILENCE	       (120 * MILLISECOND)
#define OPAQUE_SILENCE (2 * SECOND)
#define RTCP_SILENCE   (10 * SECOND) /* two reports missed */
#define RELATCH_TIME   (5 * SECOND)
#define BAR_TIME       (5 * SECOND)

SHARED bool flow_is_opaque(const struct flow_rule *rule)
{
	return rule->kind == FLOW_OPAQUE || rule->kind == FLOW_TCP;
}

/* What looks like RTP on a flow that carries none is not RTP. */
SHARED void packet_fit(struct packet *packet, const struct flow_rule *rule)
{
	if (unlikely(flow_is_opaque(rule)) && packet->kind != PACKET_STUN)
		packet->kind = PACKET_OTHER;
	if (unlikely(packet->kind == PACKET_DTLS) && !(rule->flags & FLOW_SRTP))
		packet->kind = PACKET_OTHER;
}

/*
 * Nearly every packet comes from a firm latch, and needs no more thought than this. If so, the
 * verdict is VERDICT_ACCEPT. Either way, `rule` is read at `version`.
 */
SHARED bool flow_is_steady(const struct flow *flow, const struct packet *packet,
			   struct flow_rule *rule, __u32 *version)
{
	const struct flow_head *head = &flow_read_begin(flow, version)->head;
	bool steady = head->latch.strength == STRENGTH_FIRM && !is_handshake(packet) &&
		      endpoint_equal(&head->latch.source, &packet->source);

	*rule = head->rule;
	return flow_read_end(flow, *version) && steady && !packet->proven;
}

/* A source's rank by its address alone. */
SHARED enum rank rank_source(const struct flow *flow, const struct allowed *own,
			     const struct flow_party *party, const struct latch_networks *networks,
			     const struct endpoint *source)
{
	const struct ip *ip = &source->ip;
	const struct ip *prefix = ip_is_v4(ip) ? &networks->prefix4 : &networks->prefix6;

	if (party->sdp_ranks && ip_equal(ip, &party->sdp.ip))
		return source->port == party->sdp.port ? RANK_EXACT : RANK_ADDRESS;
	if (ip_equal(ip, &party->signalled))
		return RANK_ADDRESS;
	if (party->sdp_ranks && ip_is_near(ip, &party->sdp.ip, prefix))
		return RANK_NETWORK;
	if (ip_is_set(&party->signalled) && ip_is_near(ip, &party->signalled, prefix))
		return RANK_NETWORK;
	for (__u32 i = 0; i < MAX_FLOW_NETWORKS && i < party->allow_count; i++)
		if (ip_has_prefix(ip, &own->networks[i], flow->cold->prefixes[i]))
			return RANK_NETWORK;
	for (__u32 i = 0; i < MAX_ALLOW_NETWORKS && i < networks->allow_count; i++)
		if (ip_is_near(ip, &networks->allow[i].ip, &networks->allow[i].mask))
			return RANK_NETWORK;
	return RANK_STRANGER;
}

/* Is this what the flow is for, and so fit to latch it firmly? */
SHARED bool is_media(const struct flow_rule *rule, const struct packet *packet)
{
	return packet->proven || flow_is_opaque(rule) || packet->kind == PACKET_RTP ||
	       (packet->kind == PACKET_RTCP && rule->kind != FLOW_RTP);
}

SHARED bool silent_for(const struct flow *flow, const struct packet *packet, __u64 time)
{
	return packet->now >= READ_ONCE(flow->hot->heard) + time;
}

SHARED bool continues(const struct packet *packet, __u32 ssrc, __u16 sequence)
{
	__u16 ahead = packet->sequence - sequence;

	if (packet->kind == PACKET_RTCP)
		return packet->ssrc == ssrc;
	return packet->kind == PACKET_RTP && packet->ssrc == ssrc && ahead && ahead <= MAX_DROPOUT;
}

/* Has the party's NAT given it a new port? Only the party knows its SSRC and sequence. */
SHARED bool is_rebind(const struct flow *flow, const struct flow_head *head,
		      const struct packet *packet)
{
	const struct meter *meter = &flow->cold->meter;
	__u32 slot;

	if (flow_is_opaque(&head->rule))
		return ip_equal(&packet->source.ip, &head->latch.source.ip) &&
		       silent_for(flow, packet, OPAQUE_SILENCE);
	if (!silent_for(flow, packet, SILENCE))
		return false;
	if (packet->kind == PACKET_RTCP && (meter->flags & METER_HAS_RTCP) &&
	    packet->ssrc == meter->rtcp_ssrc)
		return true;
	slot = meter_find(flow, packet->ssrc);
	return slot != NO_STREAM && !(*meter_stream_flags(flow, slot) & STREAM_FOREIGN) &&
	       continues(packet, packet->ssrc, meter_stream(flow, slot).index);
}

/* Does the last offer and answer still let a new source in? */
SHARED bool is_takeover(const struct flow *flow, const struct flow_state *state,
			const struct packet *packet)
{
	const struct relatch *relatch = &state->relatch;
	bool silent = silent_for(flow, packet, SILENCE);

	if (relatch->window == RELATCH_UNCHANGED)
		return silent && packet->now < relatch->exchanged + RELATCH_TIME;
	/* Junk may be the new source's handshake, but it does not cut off media that is flowing. */
	return relatch->window == RELATCH_CHANGED &&
	       READ_ONCE(flow->hot->heard) <= relatch->exchanged + RELATCH_TIME &&
	       (silent || is_media(&state->head.rule, packet));
}

/* May the previous source have the latch back? Its successor keeps it while it is sending. */
SHARED bool is_return(const struct flow *flow, const struct flow_state *state,
		      const struct packet *packet, enum rank rank)
{
	const struct flow_rule *rule = &state->head.rule;
	const struct relatch *relatch = &state->relatch;
	__u64 pause = flow_is_opaque(rule)	? OPAQUE_SILENCE
		      : rule->kind == FLOW_RTCP ? RTCP_SILENCE
						: SILENCE;

	if (state->head.latch.strength == STRENGTH_SOFT && is_media(rule, packet))
		return true;
	if (relatch->previous_state == PREVIOUS_REPLACED && !silent_for(flow, packet, pause))
		return false;
	return flow_is_opaque(rule) || rank < state->head.latch.rank ||
	       continues(packet, relatch->previous_ssrc, relatch->previous_sequence);
}

/*
 * A soft latch yields to media. A party may keep alive from one port and speak from another, so in
 * a pause it yields to a worse rank too, short of a stranger's.
 */
SHARED bool is_firming(const struct flow *flow, const struct flow_head *head,
		       const struct packet *packet, enum rank rank)
{
	return head->latch.strength == STRENGTH_SOFT && is_media(&head->rule, packet) &&
	       (rank == head->latch.rank ||
		(rank < RANK_STRANGER && silent_for(flow, packet, SILENCE)));
}

/* On what ground, if any, may an allowed source take the flow? */
SHARED enum latch_cause find_claim(const struct flow *flow, const struct flow_state *state,
				   const struct packet *packet, enum rank rank)
{
	const struct flow_head *head = &state->head;
	enum previous_state previous_state = state->relatch.previous_state;

	if (head->latch.strength == STRENGTH_NONE)
		return CAUSE_FIRST;
	if (previous_state > PREVIOUS_BARRED &&
	    endpoint_equal(&packet->source, &state->relatch.previous)) {
		if (is_return(flow, state, packet, rank))
			return CAUSE_RETURN;
		if (previous_state == PREVIOUS_REPLACED)
			return CAUSE_NONE;
	}
	if (rank < head->latch.rank)
		return CAUSE_BETTER_RANK;
	/* To have sent before the answer gives a source nothing over one that sends after it. */
	if (head->latch.cause == CAUSE_PRIMED && rank == head->latch.rank &&
	    READ_ONCE(flow->hot->heard) < state->relatch.exchanged)
		return CAUSE_FIRST;
	if (is_firming(flow, head, packet, rank))
		return CAUSE_FIRMED;
	if (is_rebind(flow, head, packet))
		return CAUSE_REBIND;
	return is_takeover(flow, state, packet) ? CAUSE_TAKEOVER : CAUSE_NONE;
}

SHARED struct decision refuse_for(enum reason reason)
{
	return (struct decision){ .verdict = VERDICT_REFUSE, .reason = reason };
}

SHARED struct decision accept_as(enum rank rank, enum latch_cause cause)
{
	return (struct decision){ .verdict = VERDICT_ACCEPT, .cause = cause, .rank = rank };
}

/* `rank` is what the source has without the key, and chooses its budget. */
SHARED struct decision check_key(enum rank rank)
{
	return (struct decision){ .verdict = VERDICT_CHECK_KEY, .rank = rank };
}

SHARED struct decision decide_latched_source(const struct flow_head *head,
					     const struct packet *packet)
{
	if (packet->proven && head->latch.rank != RANK_PROVEN)
		return accept_as(RANK_PROVEN, CAUSE_BETTER_RANK);
	if (head->latch.strength == STRENGTH_SOFT && is_media(&head->rule, packet))
		return (head->rule.flags & FLOW_SRTP) && !packet->proven
			       ? check_key(head->latch.rank)
			       : accept_as(head->latch.rank, CAUSE_FIRMED);
	return accept_as(head->latch.rank, CAUSE_NONE);
}

/* With ICE, the party says where it is. No other rule moves the latch. */
SHARED struct decision decide_ice(const struct flow_head *head, const struct packet *packet)
{
	if (!packet->proven)
		return refuse_for(REASON_UNPROVEN);
	if (head->latch.strength == STRENGTH_NONE)
		return accept_as(RANK_PROVEN, CAUSE_FIRST);
	if (head->latch.rank != RANK_PROVEN)
		return accept_as(RANK_PROVEN, CAUSE_BETTER_RANK);
	return accept_as(RANK_PROVEN, packet->nominated ? CAUSE_NOMINATED : CAUSE_NONE);
}

SHARED struct decision decide_new_source(const struct flow *flow, const struct flow_state *state,
					 const struct packet *packet, enum rank address_rank)
{
	const struct flow_head *head = &state->head;
	const struct relatch *relatch = &state->relatch;
	bool keyed = head->rule.flags & FLOW_KEYED;
	/* A key check is worth making only for a packet that would latch if it passed. */
	enum rank rank = keyed ? RANK_PROVEN : address_rank;
	enum latch_cause cause;

	if (relatch->previous_state == PREVIOUS_BARRED && packet->now < relatch->barred_until &&
	    endpoint_equal(&packet->source, &relatch->previous))
		return refuse_for(REASON_OLD_SOURCE);
	/* With latching off, neither a key nor a continued stream lets another source in. */
	if (state->party.worst_rank == RANK_EXACT && address_rank != RANK_EXACT)
		return refuse_for(REASON_NOT_ALLOWED);
	if (keyed && !is_media(&head->rule, packet))
		return refuse_for(REASON_UNPROVEN);
	if (rank > state->party.worst_rank) {
		bool handover = (head->rule.flags & FLOW_HANDOVER) &&
				head->latch.strength != STRENGTH_NONE &&
				is_media(&head->rule, packet) && is_rebind(flow, head, packet);

		return handover ? accept_as(rank, CAUSE_REBIND) : refuse_for(REASON_NOT_ALLOWED);
	}
	/* This may come from the party's RTCP socket, which must never be sent RTP. */
	if (head->rule.kind == FLOW_RTP && packet->kind == PACKET_RTCP)
		return head->latch.strength == STRENGTH_NONE ? accept_as(rank, CAUSE_NONE)
							     : refuse_for(REASON_LATCHED_ELSEWHERE);

	cause = find_claim(flow, state, packet, rank);
	if (cause == CAUSE_NONE)
		return refuse_for(REASON_LATCHED_ELSEWHERE);
	return keyed && !packet->proven ? check_key(address_rank) : accept_as(rank, cause);
}

/* Decides, and changes nothing: `state` is the flow's, and `flow` is read for its meter. */
SHARED struct decision decide_packet(const struct flow *flow, const struct flow_state *state,
				     const struct packet *packet, enum rank address_rank)
{
	const struct flow_head *head = &state->head;
	bool ice = head->rule.flags & FLOW_ICE;
	bool is_for_relay = head->rule.flags & FLOW_SRTP ? is_handshake(packet)
							 : ice && packet->kind == PACKET_STUN;
	bool latched = head->latch.strength != STRENGTH_NONE &&
		       endpoint_equal(&head->latch.source, &packet->source);

	if (is_for_relay && !packet->proven)
		return check_key(latched ? head->latch.rank : address_rank);
	if (!(head->rule.flags & FLOW_SIGNALLED))
		return refuse_for(REASON_NO_ANSWER);
	if (latched)
		return decide_latched_source(head, packet);
	if (ice)
		return decide_ice(head, packet);
	return decide_new_source(flow, state, packet, address_rank);
}
