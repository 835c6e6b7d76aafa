// SPDX-License-Identifier: BSD-2-Clause
/*
 * The least that an XDP relay can do, as the floor to measure latchd against: IPv4 only, one array
 * lookup, one cache line, a source compare, two counters, a rewrite and a redirect.
 */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/udp.h>

#include <bpf/bpf_helpers.h>

#include "floor.h"

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE); /* which also aligns the rows with cache lines */
	__uint(max_entries, FLOOR_ADDRESSES *FLOOR_PORTS);
	__type(key, __u32);
	__type(value, struct floor_row);
} rows SEC(".maps");

static __always_inline __sum16 adjust(__sum16 checksum, __u64 change)
{
	__u64 sum = (__u16)~checksum + change;

	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

SEC("xdp")
int forward(struct xdp_md *context)
{
	struct ethhdr *ethernet = (void *)(long)context->data;
	struct iphdr *ip = (void *)(ethernet + 1);
	struct udphdr *udp = (void *)(ip + 1);

	if ((void *)(udp + 1) > (void *)(long)context->data_end ||
	    ethernet->h_proto != bpf_htons(ETH_P_IP) || ip->protocol != IPPROTO_UDP)
		return XDP_PASS;

	__u32 index = floor_index(ip->daddr, bpf_ntohs(udp->dest));
	struct floor_row *row = bpf_map_lookup_elem(&rows, &index);

	if (!row || !row->ifindex)
		return XDP_PASS;
	if (ip->saddr != row->source || udp->source != row->source_port)
		return XDP_DROP;
	row->forwarded.packets++;
	row->forwarded.bytes += bpf_ntohs(udp->len);

	__u64 addresses = (__u64)~ip->saddr + ~ip->daddr + row->new_source + row->new_destination;
	__u64 ports = (__u16)~udp->source + (__u16)~udp->dest + row->new_source_port +
		      row->new_destination_port;

	ip->check = adjust(ip->check, addresses);
	udp->check = adjust(udp->check, addresses + ports);
	ip->saddr = row->new_source;
	ip->daddr = row->new_destination;
	udp->source = row->new_source_port;
	udp->dest = row->new_destination_port;
	__builtin_memcpy(ethernet, row->macs, sizeof(row->macs));
	return bpf_redirect(row->ifindex, 0);
}

char LICENSE[] SEC("license") = "Dual BSD/GPL";
