/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The fast path: parse, find the flow, decide, rewrite, count, send.
 *
 * A packet that is left to the stack is unchanged and uncounted. If it is for a relay port, the
 * agent's socket gets it, and the socket path does the same steps from the start.
 */
#include "rewrite.h"
#include "shortcut.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

RARE int sample_jitter(flow_id id, __u32 payload_type, __u32 sequence, __u32 stamp)
{
	const struct packet packet = { .stamp = stamp, .sequence = sequence };
	struct flow *flow = flow_row(id);
	__u32 clock;

	if (!flow)
		return 0;
	clock = shortcut_clock(flow);
	if (!clock_is_for(clock, payload_type))
		clock = flow_clock(flow, payload_type);
	meter_jitter(&flow->hot->meter, &packet, clock, clock_precise());
	return 0;
}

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

static __always_inline int find_way(const struct flow *flow, const struct flow_rule *rule,
				    const struct packet *packet, struct way *way)
{
	enum reason reason = flow_withholds(flow, rule, packet);
	const struct flow *peer;

	if (unlikely(reason))
		return reason;
	peer = flow_row(flow_peer(rule, packet));
	if (unlikely(!peer))
		return REASON_NO_DESTINATION;
	if (unlikely(!flow_read_way(peer, way)) && !flow_read_way(peer, way))
		return LEAVE_TO_STACK;
	return way_withholds(way);
}

static __always_inline void measure(flow_id id, struct flow *flow, const struct packet *packet)
{
	if (unlikely(meter_packet(flow, packet)))
		sample_jitter(id, packet->payload_type, packet->sequence, packet->stamp);
}

static __always_inline void count(struct xdp_md *ctx, flow_id id, struct flow *flow,
				  const struct frame *frame, const struct packet *packet,
				  enum reason reason)
{
	if (likely(reason == REASON_NONE)) {
		tally_add(&flow->hot->fast, packet);
	} else {
		report_drop(id, packet, reason);
		if (reason_is_refusal(reason))
			return;
	}
	measure(id, flow, packet);
	if (unlikely(packet->kind == PACKET_RTCP))
		follow_rtcp(ctx, payload_offset(frame->ipv6), id, packet);
}

static __always_inline int send(const struct xdp_md *ctx, __u32 ifindex)
{
	return ifindex == ctx->ingress_ifindex ? XDP_TX : (int)bpf_redirect(ifindex, 0);
}

/* The remaining stages, for any packet that has a row. */
static __always_inline int relay_in_full(struct xdp_md *ctx, flow_id id, struct flow *flow,
					 bool ipv6, const bool native)
{
	struct workbench *bench = cpu_workbench();
	struct packet *packet;
	struct frame frame;
	struct way way;
	int result;

	if (!bench)
		return XDP_PASS;
	packet = &bench->packet;
	if (!(ipv6 ? read_frame(ctx, true, &frame, packet)
		   : read_frame(ctx, false, &frame, packet)))
		return XDP_PASS;
	packet->now = clock_coarse();
	way.hop.ifindex = 0;
	result = decide(ctx, id, flow, bench);
	if (likely(result == REASON_NONE))
		result = find_way(flow, &bench->rule, packet, &way);
	if (likely(result == REASON_NONE))
		result = rewrite(ctx, &frame, packet, &way, flow->hot, native);
	if (unlikely(result < 0))
		return XDP_PASS;

	count(ctx, id, flow, &frame, packet, result);
	if (unlikely(bench->rule.flags & FLOW_CAPTURED))
		report_capture(ctx, payload_offset(frame.ipv6), id, packet, result);
	if (unlikely(result != REASON_NONE))
		return XDP_DROP;
	if (unlikely(shortcut_is_stale(flow)) && packet->kind == PACKET_RTP)
		shortcut_build(id, packet->payload_type);
	return send(ctx, way.hop.ifindex);
}

#define NO_SHORTCUT (-1)

/* The same for the commonest packet, IPv4 RTP in an established call, from two cache lines. */
static __always_inline int relay_by_shortcut(struct xdp_md *ctx, flow_id id, struct flow *flow,
					     const bool native)
{
	struct ethhdr *eth = frame_start(ctx);
	struct iphdr *ip = (struct iphdr *)(eth + 1);
	struct udphdr *udp = (struct udphdr *)(ip + 1);
	const __be32 *rtp = (const __be32 *)(udp + 1);
	struct packet packet = { 0 };
	struct stencil stencil;

	if (unlikely((void *)rtp + PACKET_HEAD > frame_end(ctx)))
		return NO_SHORTCUT;
	packet.length = bpf_ntohs(udp->len) - sizeof(*udp);
	if (unlikely(!is_rtp(bpf_ntohl(rtp[0]), packet.length)))
		return NO_SHORTCUT;
	if (unlikely(!shortcut_take(flow, ip, udp, &stencil, native))) {
		prefetch_for_refusal(flow);
		return NO_SHORTCUT;
	}
	if (unlikely(!stencil_apply(&stencil, flow->hot, eth, ip, udp)))
		return NO_SHORTCUT;
	tally_add(&flow->hot->fast, &packet);
	packet.now = clock_coarse();
	packet_read_rtp(&packet, rtp);
	measure(id, flow, &packet);
	return send(ctx, stencil.ifindex);
}

static __always_inline int relay(struct xdp_md *ctx, const bool native)
{
	const struct ethhdr *eth = frame_start(ctx);
	struct flow *flow, row;
	flow_id id;
	bool ipv6;

	if (unlikely((const void *)(eth + 1) > frame_end(ctx)))
		return XDP_PASS;
	ipv6 = eth->h_proto == bpf_htons(ETH_P_IPV6);
	if (likely(eth->h_proto == bpf_htons(ETH_P_IP))) {
		int verdict;

		id = find_flow(ctx, false);
		flow = find_row(id, &row);
		if (unlikely(!flow))
			return XDP_PASS;
		prefetch(flow->hot->shortcut.epoch);
		prefetch(flow->hot->fast.packets);
		verdict = relay_by_shortcut(ctx, id, flow, native);
		if (likely(verdict != NO_SHORTCUT))
			return verdict;
	} else {
		id = ipv6 ? find_flow(ctx, true) : NO_FLOW;
		flow = find_row(id, &row);
		if (!flow)
			return XDP_PASS;
		prefetch(flow->cold->state.head.version);
		prefetch(flow->hot->fast.packets);
		prefetch(flow->hot->shortcut.epoch);
	}
	return relay_in_full(ctx, id, flow, ipv6, native);
}

/* One program for each way of attaching, since it cannot ask which it is running in. */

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
