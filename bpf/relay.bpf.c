/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The fast path: parse, find the flow, decide, rewrite, count, send.
 *
 * A packet that is left to the stack is unchanged and uncounted. If it is for a relay port, the
 * agent's socket gets it, and the socket path does the same steps from the start.
 */
#include "copy.h"
#include "count.h"
#include "realm.h"
#include "rewrite.h"
#include "shortcut.h"
#include "srtp/convert.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

RARE int follow_rtcp(struct xdp_md *ctx, __u32 offset, flow_id id, const struct packet *packet)
{
	struct relay_counters *mine = cpu_counters();
	struct flow *flow = flow_row(id);
	struct flow_event event;
	__u32 at;
	__be32 index = 0;

	if (!packet || !mine || !flow)
		return 0;
	at = srtcp_index_offset(flow, packet);
	if (at && bpf_xdp_load_bytes(ctx, offset + at, &index, sizeof(index)))
		at = 0;
	meter_rtcp(flow, packet, at ? &index : NULL);
	if (!flow_copies_rtcp(flow, mine, packet))
		return 0;
	event = flow_event_of(EVENT_RTCP, id, packet, 0);
	return report_payload(ctx, offset, &event);
}

RARE int follow_digit(struct xdp_md *ctx, __u32 offset, flow_id id)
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
static __always_inline int relay_accepted(struct xdp_md *ctx, flow_id id, struct flow *flow,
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
		count_departure(id, rule, packet, egress->flow, packet->length);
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
static __always_inline int relay_in_full(struct xdp_md *ctx, flow_id id, __u64 now, bool ipv6,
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
		return XDP_PASS;
	srtp_follow_hint(id, flow);
	packet = &scratch->packet;
	if (!(ipv6 ? read_frame(ctx, true, &frame, packet)
		   : read_frame(ctx, false, &frame, packet)))
		return XDP_PASS;
	packet->now = now;
	result = source_check(ctx, id, flow, &frame, scratch);
	if (unlikely(result < 0))
		return XDP_PASS;
	if (unlikely(result != REASON_NONE)) {
		report_drop(id, packet, result);
	} else {
		flow_enter(flow);
		result = relay_accepted(ctx, id, flow, scratch, &frame, &egress, native);
		flow_leave(flow);
		if (unlikely(result < 0))
			return XDP_PASS;
	}
	if (unlikely(scratch->rule.flags & FLOW_CAPTURED))
		report_capture(ctx, payload_offset(frame.ipv6), id, packet, result);
	if (unlikely(result != REASON_NONE))
		return XDP_DROP;
	if (unlikely(shortcut_is_stale(flow)))
		shortcut_build(id);
	return send(ctx, egress.hop.ifindex);
}

#define NO_SHORTCUT (-1)

/* Relays the commonest packet, IPv4 RTP in an established call, from one line of its row. */
static __always_inline int relay_by_shortcut(struct xdp_md *ctx, flow_id id, struct flow *flow,
					     __u64 now, const bool native)
{
	struct ethhdr *eth = frame_start(ctx);
	struct iphdr *ip = (struct iphdr *)(eth + 1);
	struct udphdr *udp = (struct udphdr *)(ip + 1);
	const __be32 *rtp = (const __be32 *)(udp + 1);
	struct packet packet = { .now = now };
	struct rewrite_template rewrite;
	__u32 ifindex;

	if (unlikely((void *)rtp + PACKET_HEAD > frame_end(ctx)))
		return NO_SHORTCUT;
	packet.length = bpf_ntohs(udp->len) - sizeof(*udp);
	if (unlikely(!is_rtp(bpf_ntohl(rtp[0]), packet.length) ||
		     may_be_signal(bpf_ntohl(rtp[0]), packet.length) || !shortcut_suits(ip, udp) ||
		     !shortcut_take(flow, ip, udp, now, &rewrite, native)))
		return NO_SHORTCUT;
	ifindex = shortcut_apply(&rewrite, flow->hot, eth, ip, udp);
	tally_add(&flow->hot->fast, &packet);
	flow_leave(flow);
	packet_read_rtp(&packet, rtp);
	if (unlikely(!meter_update_fast(flow, &packet))) {
		/* Passing a copy lets `packet` stay in registers. */
		const struct packet copy = packet;

		follow_stream(id, &copy);
	}
	return send(ctx, ifindex);
}

static __always_inline int relay(struct xdp_md *ctx, const bool native)
{
	const __be16 *type = frame_start(ctx) + offsetof(struct ethhdr, h_proto);
	struct flow flow;
	int verdict;
	flow_id id;
	__u64 now;
	bool ipv6;

	if (unlikely((const void *)(type + 1) > frame_end(ctx)))
		return XDP_PASS;
	ipv6 = *type != bpf_htons(ETH_P_IP);
	if (unlikely(ipv6)) {
		if (*type != bpf_htons(ETH_P_IPV6) || !find_flow(ctx, true, &id, &flow))
			return pass_unless_stray(ctx);
		now = clock_coarse();
	} else {
		if (unlikely(!find_flow(ctx, false, &id, &flow)))
			return pass_unless_stray(ctx);
		now = clock_coarse();
		verdict = relay_by_shortcut(ctx, id, &flow, now, native);
		if (likely(verdict != NO_SHORTCUT))
			return verdict;
	}
	return relay_in_full(ctx, id, now, ipv6, native);
}

/* Each mode has a program of its own, since a program cannot ask which it is running in. */

SEC("xdp")
int latchd_native(struct xdp_md *ctx)
{
	return relay(ctx, true);
}

SEC("xdp")
int latchd_generic(struct xdp_md *ctx)
{
	return relay(ctx, false);
}

/* This one is attached to nothing. The other two hand it their packets (srtp/job.h). */
SEC("xdp")
int latchd_srtp(struct xdp_md *ctx)
{
	return srtp_relay(ctx);
}
