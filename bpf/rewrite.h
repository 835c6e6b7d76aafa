/* SPDX-License-Identifier: BSD-2-Clause */
/* The rewriting stage: new Ethernet, IP and UDP headers before an untouched payload. */
#pragma once

#include "source.h"

#define IPV6_GROWTH ((int)(sizeof(struct ipv6hdr) - sizeof(struct iphdr)))

static __always_inline __u16 finish_checksum(__u64 sum)
{
	return checksum_of(sum_fold(sum));
}

/* Can this program send `packet` by that egress, if it came as `frame`? */
static __always_inline bool can_send(const frame_ctx *ctx, const struct frame *frame,
				     const struct packet *packet, const struct egress *egress,
				     const bool native)
{
	const struct hop *hop = &egress->hop;
	bool ipv6 = !ip_is_v4(&egress->to.ip);

	return (hop->abilities & frame_needs(ctx, hop, ipv6 != frame->ipv6, native)) &&
	       ip_header_size(ipv6) + sizeof(struct udphdr) + packet->length <= hop->mtu;
}

/* What a filter sends passes the device's queue, where the stack finishes a checksum if need be. */
static __always_inline bool finishes_checksums(const struct hop *hop)
{
	return AT_TC || (hop->abilities & HOP_FINISHES_CHECKSUMS);
}

/*
 * The UDP checksum of the outgoing packet, or LEAVE_TO_STACK.
 *
 * A finished checksum is adjusted, never recomputed, so that damage stays detectable. But a packet
 * from a socket behind a veth has an unfinished one: just the pseudo-header's sum, left for a
 * device to complete. Native XDP loses the note that says so, and must finish the sum itself.
 * Generic XDP and a filter keep the note, and must leave the field unfinished.
 */
static __always_inline int new_checksum(frame_ctx *ctx, const struct frame *frame,
					const struct packet *packet, const struct egress *egress,
					const struct ip *from, struct flow_cold *cold,
					const bool native)
{
	__u64 length = bpf_htons(packet->length + sizeof(struct udphdr));
	__u64 common = length + bpf_htons(IPPROTO_UDP);
	__u16 old_pseudo =
		sum_fold(sum_ip(&packet->source.ip) + sum_ip(&frame->destination) + common);
	__u64 new_pseudo = sum_ip(from) + sum_ip(&egress->to.ip) + common;
	__u64 old_ports = sum_ports(packet->source.port, frame->port);
	__u64 new_ports = sum_ports(egress->port, egress->to.port);
	int payload;

	if (likely(frame->checksum && frame->checksum != old_pseudo))
		return finish_checksum((__u16)~frame->checksum +
				       sum_change(old_pseudo + old_ports, new_pseudo + new_ports));
	if (!frame->checksum && ip_is_v4(from))
		return 0;

	payload = sum_bytes(ctx, payload_offset(frame->ipv6), packet->length);
	if (payload < 0)
		return LEAVE_TO_STACK;
	if (native || !frame->checksum)
		return finish_checksum(new_pseudo + new_ports + length + payload);
	/* One checksum in 65,535 could be either kind. It is taken to be like the flow's others. */
	if (finish_checksum(old_pseudo + old_ports + length + payload) == frame->checksum &&
	    !cold->meter.unfinished)
		return finish_checksum(new_pseudo + new_ports + length + payload);
	if (!finishes_checksums(&egress->hop))
		return LEAVE_TO_STACK;
	cold->meter.unfinished = true;
	return sum_fold(new_pseudo);
}

static __always_inline void write_udp(struct udphdr *udp, const struct packet *packet,
				      const struct egress *egress, __u16 checksum)
{
	udp->source = bpf_htons(egress->port);
	udp->dest = bpf_htons(egress->to.port);
	udp->len = bpf_htons(packet->length + sizeof(*udp));
	udp->check = checksum;
}

static __always_inline void write_ethernet(struct ethhdr *eth, const struct hop *hop, __u16 type)
{
	mac_copy(eth->h_dest, hop->to);
	mac_copy(eth->h_source, hop->from);
	eth->h_proto = bpf_htons(type);
}

/*
 * Routers may fragment what we send, since their ICMP would go to a stack that never sees this
 * media. So each datagram needs an identifier that differs from its neighbours' in time, and
 * probably from those of other flows between the same two hosts.
 */
static __always_inline __u16 datagram_id(const struct flow_hot *hot, __be16 port)
{
	return hot->fast.packets + port * 40503U;
}

static __always_inline void write_ipv4_header(struct iphdr *ip, const struct iphdr *fields)
{
	/* The header is built in words, as summing fields just stored one by one stalls the CPU. */
	__be32 words[5] = {
		bpf_htonl(0x4500U << 16 | fields->tos << 16 | bpf_ntohs(fields->tot_len)),
		bpf_htonl((__u32)bpf_ntohs(fields->id) << 16),
		bpf_htonl((__u32)fields->ttl << 24 | IPPROTO_UDP << 16),
		fields->saddr,
		fields->daddr,
	};

#pragma unroll
	for (__u32 i = 0; i < ARRAY_SIZE(words); i++)
		((__be32 *)ip)[i] = words[i];
	ip->check = ~sum_fold(sum_ipv4_header(words));
}

/* The caller writes the length and the next header, if they change. */
static __always_inline void write_ipv6_header(struct ipv6hdr *ip, __u8 traffic_class,
					      __u8 hop_limit, const struct ip *from,
					      const struct ip *to)
{
	*(__be32 *)ip = bpf_htonl(6U << 28 | (__u32)traffic_class << 20);
	ip->hop_limit = hop_limit;
	*(struct ip *)&ip->saddr = *from;
	*(struct ip *)&ip->daddr = *to;
}

static __always_inline bool write_ipv4(frame_ctx *ctx, const struct packet *packet,
				       const struct egress *egress, const struct ip *from,
				       __u16 checksum, const struct flow_hot *hot)
{
	struct ethhdr *eth = frame_start(ctx);
	struct iphdr *ip = (struct iphdr *)(eth + 1);
	struct udphdr *udp = (struct udphdr *)(ip + 1);
	const struct iphdr fields = {
		.tos = tos_with_ecn(egress->tos, packet->tos),
		.tot_len = bpf_htons(sizeof(*ip) + sizeof(*udp) + packet->length),
		.id = bpf_htons(datagram_id(hot, bpf_htons(egress->port))),
		.ttl = packet->ttl - 1,
		.saddr = from->words[3],
		.daddr = egress->to.ip.words[3],
	};

	if ((void *)(udp + 1) > frame_end(ctx))
		return false;
	write_ethernet(eth, &egress->hop, ETH_P_IP);
	write_ipv4_header(ip, &fields);
	write_udp(udp, packet, egress, checksum);
	return true;
}

static __always_inline bool write_ipv6(frame_ctx *ctx, const struct packet *packet,
				       const struct egress *egress, const struct ip *from,
				       __u16 checksum)
{
	struct ethhdr *eth = frame_start(ctx);
	struct ipv6hdr *ip = (struct ipv6hdr *)(eth + 1);
	struct udphdr *udp = (struct udphdr *)(ip + 1);

	if ((void *)(udp + 1) > frame_end(ctx))
		return false;
	write_ethernet(eth, &egress->hop, ETH_P_IPV6);
	write_ipv6_header(ip, tos_with_ecn(egress->tos, packet->tos), packet->ttl - 1, from,
			  &egress->to.ip);
	ip->payload_len = bpf_htons(sizeof(*udp) + packet->length);
	ip->nexthdr = IPPROTO_UDP;
	write_udp(udp, packet, egress, checksum);
	return true;
}

/* Either rewrites the frame, and `frame->ipv6` with it, or leaves it to the stack as it came. */
static __always_inline int rewrite(frame_ctx *ctx, struct frame *frame, const struct packet *packet,
				   const struct egress *egress, const struct flow *flow,
				   const bool native)
{
	const struct ip *from = &relay_address(egress->address)->ip;
	bool ipv6 = !ip_is_v4(&egress->to.ip);
	int checksum;

	if (unlikely(!can_send(ctx, frame, packet, egress, native)))
		return LEAVE_TO_STACK;
	checksum = new_checksum(ctx, frame, packet, egress, from, flow->cold, native);
	if (unlikely(checksum < 0))
		return LEAVE_TO_STACK;
	if (unlikely(ipv6 != frame->ipv6) &&
	    frame_grow_head(ctx, ipv6 ? IPV6_GROWTH : -IPV6_GROWTH))
		return LEAVE_TO_STACK;
	frame->ipv6 = ipv6;
	/* The headers were there, so there is room; but the verifier has forgotten. */
	if (ipv6 ? write_ipv6(ctx, packet, egress, from, checksum)
		 : write_ipv4(ctx, packet, egress, from, checksum, flow->hot))
		return REASON_NONE;
	return REASON_SEND_FAILED;
}
