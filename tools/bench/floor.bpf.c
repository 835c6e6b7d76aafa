// SPDX-License-Identifier: BSD-2-Clause
/*
 * The least that a relay in BPF can do, as the floor to measure latchd against: one array lookup, a
 * source compare, two counters, a rewrite and a redirect. Each program knows one family and one
 * hook.
 */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>

#include <bpf/bpf_helpers.h>

#include "floor.h"

/* Being mappable aligns the rows with cache lines. */
#define FLOOR_TABLE(name, row)                                     \
	struct {                                                   \
		__uint(type, BPF_MAP_TYPE_ARRAY);                  \
		__uint(map_flags, BPF_F_MMAPABLE);                 \
		__uint(max_entries, FLOOR_ADDRESSES *FLOOR_PORTS); \
		__type(key, __u32);                                \
		__type(value, row);                                \
	} name SEC(".maps")

FLOOR_TABLE(rows4, struct floor_row4);
FLOOR_TABLE(rows6, struct floor_row6);

static __always_inline __sum16 adjust(__sum16 checksum, __u64 change)
{
	__u64 sum = (__u16)~checksum + change;

	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

/* Counts the packet, rewrites all but its IP header, and returns the device to send it by. */
static __always_inline __u32 finish(struct floor_way *way, struct ethhdr *ethernet,
				    struct udphdr *udp, __u64 addresses)
{
	__u64 ports = (__u16)~udp->source + (__u16)~udp->dest + way->new_source_port +
		      way->new_destination_port;

	way->forwarded.packets++;
	way->forwarded.bytes += bpf_ntohs(udp->len);
	udp->check = adjust(udp->check, addresses + ports);
	udp->source = way->new_source_port;
	udp->dest = way->new_destination_port;
	__builtin_memcpy(ethernet, way->macs, sizeof(way->macs));
	return way->ifindex;
}

/* These two return the device to send by, or 0. */

static __always_inline __u32 rewrite4(struct ethhdr *ethernet, const void *end)
{
	struct iphdr *ip = (void *)(ethernet + 1);
	struct udphdr *udp = (void *)(ip + 1);
	struct floor_row4 *row;
	__u64 addresses;
	__u32 index;

	if ((void *)(udp + 1) > end || ethernet->h_proto != bpf_htons(ETH_P_IP) ||
	    ip->protocol != IPPROTO_UDP)
		return 0;
	index = floor_index(ip->daddr, bpf_ntohs(udp->dest));
	row = bpf_map_lookup_elem(&rows4, &index);
	if (!row || ip->saddr != row->source || udp->source != row->way.source_port)
		return 0;
	addresses = (__u64)~ip->saddr + ~ip->daddr + row->new_source + row->new_destination;
	ip->check = adjust(ip->check, addresses);
	ip->saddr = row->new_source;
	ip->daddr = row->new_destination;
	return finish(&row->way, ethernet, udp, addresses);
}

static __always_inline __u32 rewrite6(struct ethhdr *ethernet, const void *end)
{
	struct ipv6hdr *ip = (void *)(ethernet + 1);
	struct udphdr *udp = (void *)(ip + 1);
	struct ip *source = (struct ip *)&ip->saddr, *destination = (struct ip *)&ip->daddr;
	struct floor_row6 *row;
	__u64 addresses = 0;
	__u32 index;

	if ((void *)(udp + 1) > end || ethernet->h_proto != bpf_htons(ETH_P_IPV6) ||
	    ip->nexthdr != IPPROTO_UDP)
		return 0;
	index = floor_index(destination->words[3], bpf_ntohs(udp->dest));
	row = bpf_map_lookup_elem(&rows6, &index);
	if (!row || !ip_equal(source, &row->source) || udp->source != row->way.source_port)
		return 0;
#pragma unroll
	for (int i = 0; i < 4; i++)
		addresses += (__u64)~source->words[i] + ~destination->words[i] +
			     row->new_source.words[i] + row->new_destination.words[i];
	*source = row->new_source;
	*destination = row->new_destination;
	return finish(&row->way, ethernet, udp, addresses);
}

#define FORWARD(rewrite, context, pass)                                                            \
	({                                                                                         \
		__u32 ifindex =                                                                    \
			rewrite((void *)(long)(context)->data, (void *)(long)(context)->data_end); \
		ifindex ? (int)bpf_redirect(ifindex, 0) : (pass);                                  \
	})

SEC("xdp")
int xdp4(struct xdp_md *context)
{
	return FORWARD(rewrite4, context, XDP_PASS);
}

SEC("xdp")
int xdp6(struct xdp_md *context)
{
	return FORWARD(rewrite6, context, XDP_PASS);
}

SEC("tc")
int tc4(struct __sk_buff *context)
{
	return FORWARD(rewrite4, context, TC_ACT_UNSPEC);
}

char LICENSE[] SEC("license") = "Dual BSD/GPL";
