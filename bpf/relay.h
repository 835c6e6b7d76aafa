/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The fast path: parse, find the flow, decide, rewrite, count, send.
 *
 * A packet that is left to the stack is unchanged and uncounted. If it is for a relay port, the
 * agent's socket gets it, and the socket path does the same steps from the start.
 *
 * The stages are compiled once for each hook, after hook_xdp.h or hook_tc.h.
 */
#pragma once

#include "copy.h"
#include "count.h"
#include "realm.h"
#include "rewrite.h"
#include "shortcut.h"
#include "srtp/convert.h"

RARE int follow_rtcp(frame_ctx *ctx, __u32 offset, flow_id id, const struct packet *packet)
{
	struct relay_counters *mine = cpu_counters();
	struct flow *flow = flow_row(id);
	struct flow_event event;
	__u32 at;
	__be32 index = 0;

	if (!packet || !mine || !flow)
		return 0;
	at = srtcp_index_offset(flow, packet);
	if (at && frame_load(ctx, offset + at, &index, sizeof(index)))
		at = 0;
	meter_rtcp(flow, packet, at ? &index : NULL);
	if (!flow_copies_rtcp(flow, mine, packet))
		return 0;
	event = flow_event_of(EVENT_RTCP, id, packet, 0);
	return report_payload(ctx, offset, &event);
}

RARE int follow_digit(frame_ctx *ctx, __u32 offset, flow_id id)
{
	const struct scratch *scratch = cpu_scratch();
	struct relay_counters *mine = cpu_counters();
	struct flow *flow = flow_row(id);
	struct flow_event event;

	if (!scratch || !mine || !flow ||
	    !flow_copies_digit(flow, &scratch->rule, mine, &scratch->packet))
		return 0;
	event = flow_event_of(EVENT_DIGIT, id, &scratch->packet, 0);
	return report_payload(ctx, offset, &event);
}

static __always_inline int find_egress(flow_id id, const struct flow *flow,
				       const struct flow_rule *rule, const struct packet *packet,
				       struct egress *egress)
{
	const struct flow_rule *latest = &flow->cold->state.head.rule;
	enum reason reason = flow_withholds(flow, rule, packet);
	const struct flow *peer;

	if (unlikely(reason))
		return reason;
	/* `rule` was read before flow_enter(), so the agent may think that it is out of use. */
	if (unlikely(READ_ONCE(latest->peer) != rule->peer ||
		     READ_ONCE(latest->rtcp_peer) != rule->rtcp_peer ||
		     READ_ONCE(latest->flags) != rule->flags))
		return LEAVE_TO_STACK;
	egress->flow = flow_peer(rule, packet);
	peer = flow_row(egress->flow);
	if (unlikely(!peer))
		return REASON_NO_DESTINATION;
	if (unlikely(!flow_read_egress(peer, egress)) && !flow_read_egress(peer, egress))
		return LEAVE_TO_STACK;
	reason = egress_withholds(egress, id, packet);
	if (unlikely(rule->flags & FLOW_POLICED) && !reason &&
	    !police_packet(id, packet, POLICE_ASK))
		return REASON_POLICED;
	return reason;
}

/* Rewrites and counts the party's packet. Returns a stage's result, unless SRTP takes it over. */
static __always_inline int relay_accepted(frame_ctx *ctx, flow_id id, struct flow *flow,
					  struct scratch *scratch, struct frame *frame,
					  struct egress *egress, const bool native)
{
	const struct flow_rule *rule = &scratch->rule;
	const struct packet *packet = &scratch->packet;
	int result = find_egress(id, flow, rule, packet, egress);

	/* SRTP counts as the party's only with a good tag, even if it goes no further. */
	if (unlikely(rule->flags & (FLOW_SRTP | FLOW_BUNDLED)
			     ? result >= 0
			     : result == REASON_NONE && egress->secure))
		return srtp_hand_over(ctx, id, frame, egress, result, native);
	if (likely(result == REASON_NONE))
		result = rewrite(ctx, frame, packet, egress, flow, native);
	if (unlikely(result < 0))
		return result;

	if (likely(result == REASON_NONE))
		count_departure(id, flow, rule, packet, egress->flow, packet->length);
	count(id, flow, packet, result);
	if (unlikely(rule->flags & FLOW_COPIED) && result == REASON_NONE)
		copy_frame(ctx, payload_offset(frame->ipv6), id, packet);
	if (unlikely(packet->kind == PACKET_RTCP))
		follow_rtcp(ctx, payload_offset(frame->ipv6), id, packet);
	else if (unlikely(packet->length <= DIGIT_PACKET_MAX))
		follow_digit(ctx, payload_offset(frame->ipv6), id);
	return result;
}

/* Runs the remaining stages, for any packet that has a row. */
static __always_inline int relay_in_full(frame_ctx *ctx, flow_id id, __u64 now, bool ipv6,
					 const bool native)
{
	struct scratch *scratch = cpu_scratch();
	/* The row is looked up again, so that the shortcut need not keep all of it. */
	struct flow *flow = flow_row(id);
	struct packet *packet;
	struct frame frame;
	struct egress egress = { 0 };
	int result;

	if (!scratch || !flow)
		return ACTION_PASS;
	packet = &scratch->packet;
	if (!(ipv6 ? read_frame(ctx, true, &frame, packet)
		   : read_frame(ctx, false, &frame, packet)))
		return ACTION_PASS;
	packet->now = now;
	result = source_check(ctx, id, flow, &frame, scratch);
	if (unlikely(result < 0))
		return ACTION_PASS;
	if (unlikely(result != REASON_NONE)) {
		report_drop(id, packet, result);
	} else {
		flow_enter(flow);
		result = relay_accepted(ctx, id, flow, scratch, &frame, &egress, native);
		flow_leave(flow);
		if (unlikely(result < 0))
			return ACTION_PASS;
	}
	if (unlikely(scratch->rule.flags & FLOW_CAPTURED))
		report_capture(ctx, payload_offset(frame.ipv6), id, packet, result);
	if (unlikely(result != REASON_NONE))
		return ACTION_DROP;
	if (unlikely(shortcut_is_stale(flow)))
		shortcut_build(id);
	return frame_send(ctx, &egress.hop);
}

/* This is no action of either hook. */
#define NO_SHORTCUT (-2)

/* Relays the commonest packet, RTP in an established call, from what its shortcut remembers. */
static __always_inline int relay_by_shortcut(frame_ctx *ctx, flow_id id, struct flow *flow,
					     __u64 now, const bool ipv6, const bool native)
{
	struct ethhdr *eth = frame_start(ctx);
	void *ip = eth + 1;
	struct udphdr *udp = ip + ip_header_size(ipv6);
	const __be32 *rtp = (const __be32 *)(udp + 1);
	struct packet packet = { .now = now };
	struct shortcut_copy taken;
	__u32 ifindex;

	if (unlikely((void *)rtp + PACKET_HEAD > frame_end(ctx)))
		return NO_SHORTCUT;
	packet.length = bpf_ntohs(udp->len) - sizeof(*udp);
	if (unlikely(!is_rtp(bpf_ntohl(rtp[0]), packet.length) ||
		     may_be_signal(bpf_ntohl(rtp[0]), packet.length) ||
		     !shortcut_suits(ip, udp, ipv6) ||
		     !shortcut_take(id, flow, ip, udp, now, &taken, ipv6,
				    native ? SHORTCUT_FOR_NATIVE : SHORTCUT_FOR_SKBS)))
		return NO_SHORTCUT;
	ifindex = shortcut_apply(&taken, flow->hot, eth, udp, ipv6);
	tally_add(&flow->hot->fast, &packet);
	flow_leave(flow);
	packet_read_rtp(&packet, rtp);
	if (unlikely(!meter_update_fast(flow, &packet))) {
		/* Passing a copy lets `packet` stay in registers. */
		const struct packet copy = packet;

		follow_stream(id, &copy);
	}
	return frame_send(ctx, &(struct hop){ .ifindex = ifindex });
}

static __always_inline int relay(frame_ctx *ctx, const bool native)
{
	const __be16 *type = frame_start(ctx) + offsetof(struct ethhdr, h_proto);
	struct flow flow;
	int action;
	flow_id id;
	__u64 now;
	bool ipv6;

	if (unlikely((const void *)(type + 1) > frame_end(ctx)))
		return ACTION_PASS;
	ipv6 = *type != bpf_htons(ETH_P_IP);
	if (unlikely(ipv6)) {
		if (*type != bpf_htons(ETH_P_IPV6) || !find_flow(ctx, true, &id, &flow))
			return pass_unless_stray(ctx);
		now = clock_coarse();
		action = relay_by_shortcut(ctx, id, &flow, now, true, native);
	} else {
		if (unlikely(!find_flow(ctx, false, &id, &flow)))
			return pass_unless_stray(ctx);
		now = clock_coarse();
		action = relay_by_shortcut(ctx, id, &flow, now, false, native);
	}
	if (likely(action != NO_SHORTCUT))
		return action;
	/* If the tail call fails, the packet goes to the agent as it came. */
	if ((READ_ONCE(flow.hot->shortcut.sequence) & SHORTCUT_FOR_SRTP) &&
	    srtp_take_shortcut(ctx, id, now, ipv6, native)) {
		bpf_tail_call(ctx, &tail_calls, TAIL_CALL_SRTP);
		flow_leave(&flow);
		return ACTION_PASS;
	}
	return relay_in_full(ctx, id, now, ipv6, native);
}
