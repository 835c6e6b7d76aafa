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

/* BPF has no prefetch, but a load whose result nobody uses lets cache misses overlap too. */
#define prefetch(member) ((void)READ_ONCE(member))

/* A packet that is not the party's needs these lines, and would wait for one after another. */
static __always_inline void prefetch_for_refusal(const struct flow *flow)
{
	prefetch(flow->cold->state.head.version);
	prefetch(flow->cold->state.party.worst_rank);
	prefetch(flow->cold->state.terms.opening);
	prefetch(flow->cold->refusal.last);
	prefetch(flow->cold->drops[0]);
}

static __always_inline int decide(struct xdp_md *ctx, flow_id id, const struct flow *flow,
				  struct packet *packet, struct flow_rule *rule)
{
	int rank;

	if (likely(flow_is_steady(flow, packet, rule) && rule->kind != FLOW_TCP)) {
		packet_fit(packet, rule);
		return REASON_NONE;
	}
	if (rule->kind == FLOW_FREE)
		return LEAVE_TO_STACK;
	prefetch_for_refusal(flow);
	rank = take_snapshot(id, packet);
	return rank < 0 ? LEAVE_TO_STACK : judge(ctx, id, packet, rank, rule);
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

/* Every stage, for any packet. */
static __always_inline int relay(struct xdp_md *ctx, const bool native)
{
	struct workbench *bench = cpu_workbench();
	struct flow_rule *rule;
	struct packet *packet;
	struct frame frame;
	struct flow *flow;
	struct way way;
	flow_id id;
	int result;

	if (!bench)
		return XDP_PASS;
	packet = &bench->packet;
	rule = &bench->rule;
	*packet = (struct packet){ 0 };
	if (!parse(ctx, &frame, packet))
		return XDP_PASS;
	id = find_flow(ctx, &frame);
	flow = flow_row(id);
	if (!flow)
		return XDP_PASS;

	prefetch(flow->cold->state.head.version);
	prefetch(flow->hot->fast.packets);
	prefetch(flow->hot->shortcut.epoch);
	classify(ctx, &frame, packet);
	packet->now = clock_coarse();
	way.hop.ifindex = 0;
	result = decide(ctx, id, flow, packet, rule);
	if (likely(result == REASON_NONE))
		result = find_way(flow, rule, packet, &way);
	if (likely(result == REASON_NONE))
		result = rewrite(ctx, &frame, packet, &way, flow->hot, native);
	if (unlikely(result < 0))
		return XDP_PASS;

	count(ctx, id, flow, &frame, packet, result);
	if (unlikely(rule->flags & FLOW_CAPTURED))
		report_capture(ctx, payload_offset(frame.ipv6), id, packet, result);
	if (unlikely(result != REASON_NONE))
		return XDP_DROP;
	if (unlikely(shortcut_is_stale(flow)) && packet->kind == PACKET_RTP)
		shortcut_build(id, packet->payload_type);
	return send(ctx, way.hop.ifindex);
}

#define NO_SHORTCUT (-1)

/*
 * The same stages for the commonest packet, IPv4 RTP in an established call, with the flow's
 * shortcut in place of decide() and find_way(). Knowing the family and the kind, the compiler
 * leaves less than half of the instructions.
 */
static __always_inline int relay_by_shortcut(struct xdp_md *ctx, const bool native)
{
	const struct ethhdr *eth = frame_start(ctx);
	const __be32 *payload;
	struct packet packet = { 0 };
	struct frame frame;
	struct flow *flow;
	struct way way;
	flow_id id;

	if ((const void *)(eth + 1) > frame_end(ctx) || eth->h_proto != bpf_htons(ETH_P_IP))
		return NO_SHORTCUT;
	if (!parse_ipv4((const void *)(eth + 1), frame_end(ctx), &frame, &packet))
		return XDP_PASS;
	id = find_flow(ctx, &frame);
	flow = flow_row(id);
	if (unlikely(!flow))
		return XDP_PASS;

	/* Ask for both of the row's lines at once. The rest is done while they come. */
	prefetch(flow->hot->fast.packets);
	if (unlikely(!shortcut_take(flow, &packet, &way) || packet.ttl <= 1)) {
		prefetch_for_refusal(flow);
		return NO_SHORTCUT;
	}
	payload = frame_start(ctx) + payload_offset(false);
	if (unlikely((const void *)(payload + 3) > frame_end(ctx)))
		return NO_SHORTCUT;
	if (unlikely(!packet_read_rtp(&packet, payload)))
		return NO_SHORTCUT;
	if (unlikely(rewrite(ctx, &frame, &packet, &way, flow->hot, native) != REASON_NONE))
		return XDP_PASS;
	packet.now = clock_coarse();
	tally_add(&flow->hot->fast, &packet);
	measure(id, flow, &packet);
	return send(ctx, way.hop.ifindex);
}

/* One program for each way of attaching, since it cannot ask which it is running in. */

SEC("xdp")
int latchd_native(struct xdp_md *ctx)
{
	int verdict = relay_by_shortcut(ctx, true);

	return likely(verdict != NO_SHORTCUT) ? verdict : relay(ctx, true);
}

SEC("xdp")
int latchd_generic(struct xdp_md *ctx)
{
	int verdict = relay_by_shortcut(ctx, false);

	return likely(verdict != NO_SHORTCUT) ? verdict : relay(ctx, false);
}
