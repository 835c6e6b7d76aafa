// SPDX-License-Identifier: BSD-2-Clause
/* The far end of every benchmark: counts the media that is delivered, and drops it. */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

/* A sink runs on its generator's core, so plain variables do. */
__u32 timing;
__u64 delivered;
__u64 last_arrival;

SEC("xdp")
int sink(struct xdp_md *context)
{
	const struct ethhdr *ethernet = (void *)(long)context->data;
	const struct ipv6hdr *ip6 = (const void *)(ethernet + 1);
	const struct iphdr *ip4 = (const void *)(ethernet + 1);

	if ((const void *)(ip4 + 1) > (void *)(long)context->data_end ||
	    ethernet->h_proto == bpf_htons(ETH_P_ARP) ||
	    (ethernet->h_proto == bpf_htons(ETH_P_IP) ? ip4->protocol : ip6->nexthdr) !=
		    IPPROTO_UDP)
		return XDP_PASS;
	if (timing)
		last_arrival = bpf_ktime_get_ns();
	delivered++;
	return XDP_DROP;
}

char LICENSE[] SEC("license") = "Dual BSD/GPL";
