/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The fast path at the traffic-control hook.
 *
 * A device has only a small filter, which hands UDP to the stages by a tail call. A program that
 * can write gets a private copy of each cloned packet, and the host's TCP must not pay for that.
 * A filter whose array of programs has been emptied also does nothing, wherever it is left.
 */
#include "hook_tc.h"

#include <linux/if_packet.h>

#include "relay.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* Returns whether it may be a datagram for us. If so, all that the stages read is in one piece. */
static __always_inline bool select_udp(struct __sk_buff *skb, const __u32 link_size)
{
	const __u32 head = link_size + ip_header_size(true) + sizeof(struct udphdr) + PACKET_HEAD;
	const void *ip = frame_start(skb) + link_size;
	const struct ipv6hdr *ip6 = ip;
	const struct iphdr *ip4 = ip;
	bool ipv6 = skb->protocol != bpf_htons(ETH_P_IP);

	if (ipv6 && skb->protocol != bpf_htons(ETH_P_IPV6))
		return false;
	if ((const void *)(ip4 + 1) <= frame_end(skb) &&
	    (ipv6 ? ip6->nexthdr : ip4->protocol) != IPPROTO_UDP)
		return false;
	/* A tagged frame comes again by its VLAN's device. The stack splits what GRO has merged. */
	if (unlikely(skb->pkt_type != PACKET_HOST || skb->vlan_present || skb->gso_size))
		return false;
	return likely(frame_start(skb) + head <= frame_end(skb)) ||
	       !bpf_skb_pull_data(skb, skb->len < head ? skb->len : head);
}

static __always_inline bool is_for_relay(const struct __sk_buff *skb, const __u32 link_size)
{
	const void *ip = frame_start(skb) + link_size;
	const struct ipv6hdr *ip6 = ip;
	const struct iphdr *ip4 = ip;
	struct ip destination;
	__u32 address;

	if (skb->protocol == bpf_htons(ETH_P_IP) && (const void *)(ip4 + 1) <= frame_end(skb))
		destination = ip_from_v4(ip4->daddr);
	else if ((const void *)(ip6 + 1) <= frame_end(skb))
		destination = *(const struct ip *)&ip6->daddr;
	else
		return false;
	return is_relay_address(&config, &destination, &address);
}

/* The stack takes this header off again, if the packet is left to it. */
static __always_inline bool add_ethernet_header(struct __sk_buff *skb)
{
	__be16 type = skb->protocol;

	return !bpf_skb_change_head(skb, ETH_HLEN, 0) &&
	       !frame_store(skb, offsetof(struct ethhdr, h_proto), &type, sizeof(type));
}

SEC("tc")
int latchd_ethernet(struct __sk_buff *skb)
{
	if (select_udp(skb, ETH_HLEN))
		bpf_tail_call(skb, &tail_calls, TAIL_CALL_RELAY);
	return ACTION_PASS;
}

/* This is for Ethernet frames from a tunnel, such as VXLAN. The stack may have summed them. */
SEC("tc")
int latchd_tunnel(struct __sk_buff *skb)
{
	if (select_udp(skb, ETH_HLEN) && is_for_relay(skb, ETH_HLEN) && forget_sum(skb))
		bpf_tail_call(skb, &tail_calls, TAIL_CALL_RELAY);
	return ACTION_PASS;
}

/* This is for a device that carries bare IP packets, such as WireGuard. */
SEC("tc")
int latchd_bare(struct __sk_buff *skb)
{
	if (select_udp(skb, 0) && is_for_relay(skb, 0) && forget_sum(skb) &&
	    add_ethernet_header(skb))
		bpf_tail_call(skb, &tail_calls, TAIL_CALL_RELAY);
	return ACTION_PASS;
}

/* A socket buffer keeps its note of an unfinished checksum, as it does in generic XDP. */
SEC("tc")
int latchd_tc(struct __sk_buff *skb)
{
	return relay(skb, false);
}

SEC("tc")
int latchd_tc_srtp(struct __sk_buff *skb)
{
	return srtp_relay(skb);
}
