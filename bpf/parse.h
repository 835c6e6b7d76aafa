/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The first two stages: parse the frame, and find its flow. Whatever is not a plain, whole UDP
 * datagram is left to the stack, which reassembles, reads options and VLAN tags, and discards
 * what is broken. If it was media after all, the socket path gets it.
 */
#pragma once

#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include "checksum.h"

#define IPV4_FRAGMENT 0x3fff /* the more-fragments flag and the offset */

/* What the later stages need of the headers, beside struct packet. */
struct frame {
	struct ip destination;
	__u16 port;
	__u16 checksum;
	bool ipv6;
};

static __always_inline __u32 ip_header_size(bool ipv6)
{
	return ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
}

static __always_inline __u32 payload_offset(bool ipv6)
{
	return sizeof(struct ethhdr) + ip_header_size(ipv6) + sizeof(struct udphdr);
}

static __always_inline void *frame_start(const struct xdp_md *ctx)
{
	return (void *)(long)ctx->data;
}

static __always_inline void *frame_end(const struct xdp_md *ctx)
{
	return (void *)(long)ctx->data_end;
}

/* `size` is what the IP header says that it carries. */
static __always_inline bool parse_udp(const struct udphdr *udp, const void *end, __u32 size,
				      struct frame *frame, struct packet *packet)
{
	if ((const void *)(udp + 1) > end)
		return false;
	frame->port = bpf_ntohs(udp->dest);
	/* Most of the host's own traffic leaves us here. */
	if (flow_at(&config, 0, frame->port) == NO_FLOW)
		return false;
	if (size < sizeof(*udp) || size != bpf_ntohs(udp->len) || size > end - (const void *)udp)
		return false;

	frame->checksum = udp->check;
	packet->source.port = bpf_ntohs(udp->source);
	packet->length = size - sizeof(*udp);
	return true;
}

static __always_inline bool parse_ipv4(const struct iphdr *ip, const void *end, struct frame *frame,
				       struct packet *packet)
{
	if ((const void *)(ip + 1) > end || ip->protocol != IPPROTO_UDP || ip->version != 4 ||
	    ip->ihl != sizeof(*ip) / 4 || (ip->frag_off & bpf_htons(IPV4_FRAGMENT)))
		return false;
	if (!parse_udp((const void *)(ip + 1), end, bpf_ntohs(ip->tot_len) - sizeof(*ip), frame,
		       packet))
		return false;
	frame->ipv6 = false;
	frame->destination = ip_from_v4(ip->daddr);
	packet->source.ip = ip_from_v4(ip->saddr);
	packet->ttl = ip->ttl;
	/* We write a new header, which would hide damage to this one. */
	return sum_ipv4_header((const __be32 *)ip) == 0xffff;
}

static __always_inline bool parse_ipv6(const struct ipv6hdr *ip, const void *end,
				       struct frame *frame, struct packet *packet)
{
	if ((const void *)(ip + 1) > end || ip->nexthdr != IPPROTO_UDP || ip->version != 6)
		return false;
	if (!parse_udp((const void *)(ip + 1), end, bpf_ntohs(ip->payload_len), frame, packet))
		return false;
	frame->ipv6 = true;
	frame->destination = *(const struct ip *)&ip->daddr;
	packet->source.ip = *(const struct ip *)&ip->saddr;
	packet->ttl = ip->hop_limit;
	/* An IPv4-mapped address on the wire would pass for that IPv4 host. */
	return frame->checksum && !ip_is_v4(&frame->destination) && !ip_is_v4(&packet->source.ip);
}

static __always_inline bool parse(const struct xdp_md *ctx, struct frame *frame,
				  struct packet *packet)
{
	const struct ethhdr *eth = frame_start(ctx);
	const void *end = frame_end(ctx);

	if ((const void *)(eth + 1) > end)
		return false;
	if (eth->h_proto == bpf_htons(ETH_P_IP))
		return parse_ipv4((const void *)(eth + 1), end, frame, packet);
	if (eth->h_proto == bpf_htons(ETH_P_IPV6))
		return parse_ipv6((const void *)(eth + 1), end, frame, packet);
	return false;
}

/* Fills in what kind of packet it is. The frame may end anywhere in the payload's head. */
static __always_inline void classify(const struct xdp_md *ctx, const struct frame *frame,
				     struct packet *packet)
{
	const __be32 *payload = frame_start(ctx) + payload_offset(frame->ipv6);
	__be32 head[PACKET_HEAD / 4] = { 0 };

	if (likely((const void *)(payload + 3) <= frame_end(ctx)))
		__builtin_memcpy(head, payload, PACKET_HEAD);
	else if ((const void *)(payload + 2) <= frame_end(ctx))
		__builtin_memcpy(head, payload, RTCP_HEAD);
	packet_classify(packet, head);
}

/* Link addresses in struct hop are aligned to two bytes, which a plain memcpy cannot know. */
struct mac {
	__u16 words[3];
};

static __always_inline bool came_by(const struct xdp_md *ctx, const struct hop *device)
{
	const struct mac *to = frame_start(ctx), *ours = (const struct mac *)device->from;

	return (const void *)(to + 1) <= frame_end(ctx) &&
	       !((to->words[0] ^ ours->words[0]) | (to->words[1] ^ ours->words[1]) |
		 (to->words[2] ^ ours->words[2])) &&
	       ctx->ingress_ifindex == device->ifindex;
}

/*
 * The index of an address whose device the frame came by, or -1. A host takes packets for any of
 * its addresses on any device, and with a proxy that names no interfaces half of all media comes
 * so.
 */
RARE int find_other_ingress(struct xdp_md *ctx)
{
	for (__u32 i = 0; i < MAX_ADDRESSES && i < config.address_count; i++)
		if (came_by(ctx, &config.addresses[i].device))
			return config.addresses[i].trunk ? -1 : (int)i;
	return -1;
}

static __always_inline int find_ingress(struct xdp_md *ctx, __u32 address)
{
	const struct hop *own = &relay_address(address)->device;

	if (likely(came_by(ctx, own)))
		return (int)address;
	/* An address that has left the host is some other node's now. */
	return own->ifindex ? find_other_ingress(ctx) : -1;
}

static __always_inline flow_id find_flow(struct xdp_md *ctx, const struct frame *frame)
{
	for (__u32 i = 0; i < MAX_ADDRESSES && i < config.address_count; i++)
		if (ip_equal(&config.addresses[i].ip, &frame->destination))
			return find_ingress(ctx, i) < 0 ? NO_FLOW
							: flow_at(&config, i, frame->port);
	return NO_FLOW;
}
