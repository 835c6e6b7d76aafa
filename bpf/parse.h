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
#include "flow_sync.h"
#include "srtp/hint.h"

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

static __always_inline __u8 ipv6_traffic_class(const struct ipv6hdr *ip)
{
	return bpf_ntohs(*(const __be16 *)ip) >> 4;
}

static __always_inline void *frame_start(const frame_ctx *ctx)
{
	return (void *)(long)ctx->data;
}

static __always_inline void *frame_end(const frame_ctx *ctx)
{
	return (void *)(long)ctx->data_end;
}

static __always_inline bool mac_equal(const void *one, const void *other)
{
	const __u16 *a = one, *b = other;

	return a[0] == b[0] && *(const __u32 *)(a + 1) == *(const __u32 *)(b + 1);
}

/* Link addresses are aligned to two bytes, which a plain memcpy cannot know. */
static __always_inline void mac_copy(void *to, const void *from)
{
	*(struct mac *)to = *(const struct mac *)from;
}

/* By the time that a filter runs, the stack has checked whom the frame is for. */
static __always_inline bool came_by(const frame_ctx *ctx, const struct hop *device)
{
	const struct mac *to = frame_start(ctx);

	return (AT_TC ||
		((const void *)(to + 1) <= frame_end(ctx) && mac_equal(to, device->from))) &&
	       frame_device(ctx, &config) == device->ifindex;
}

/* XDP cannot see a VLAN tag that the card has stripped. */
static __always_inline bool may_have_lost_tag(const struct relay_address *ingress)
{
	return !AT_TC && ingress->trunk;
}

/*
 * The index of an address whose device the frame came by, or -1. A host takes packets for any of
 * its addresses on any device, as half of all media is when a proxy names no interfaces.
 */
RARE int find_other_ingress(frame_ctx *ctx)
{
	for (__u32 i = 0; i < MAX_ADDRESSES && i < address_count; i++)
		if (came_by(ctx, &config.addresses[i].device))
			return may_have_lost_tag(&config.addresses[i]) ? -1 : (int)i;
	return -1;
}

static __always_inline int find_ingress(frame_ctx *ctx, __u32 address)
{
	const struct relay_address *own = relay_address(address);
	int other;

	/* A frame from a VLAN must not pass for one of the trunk's realm. */
	if (likely(came_by(ctx, &own->device)))
		return has_realms && may_have_lost_tag(own) && realm_of(address)->ifindex
			       ? -1
			       : (int)address;
	/* An address that has left the host is some other node's now. */
	if (!own->device.ifindex)
		return -1;
	if (frame_is_local(ctx))
		return has_realms && realm_of(address)->name[0] ? -1 : (int)address;
	other = find_other_ingress(ctx);
	/* A VRF takes packets by each of its devices, and so does an address in no realm. */
	return has_realms && realm_of(other)->vrf != realm_of(address)->ifindex ? -1 : other;
}

/* Returns that one of the address and its twins whose realm the frame came by, or -1. */
RARE int find_twin(frame_ctx *ctx, __u32 address)
{
	__u32 ifindex = frame_device(ctx, &config);
	__u32 slot = (ifindex + address * 1021) % sizeof(twin_hints);
	__u32 twin = READ_ONCE(twin_hints[slot]), vrf;
	int other;

	if (relay_address(twin)->device.ifindex == ifindex &&
	    ip_equal(&relay_address(twin)->ip, &relay_address(address)->ip))
		return (int)twin;
	other = find_other_ingress(ctx);
	if (other < 0)
		return -1;
	vrf = realm_of(other)->vrf;
	twin = address;
	for (__u32 i = 0; i < MAX_ADDRESSES; i++) {
		if (relay_address(twin)->device.ifindex == ifindex) {
			WRITE_ONCE(twin_hints[slot], twin);
			return (int)twin;
		}
		if (vrf && realm_of(twin)->ifindex == vrf)
			return (int)twin;
		twin = realm_of(twin)->twin;
		if (twin == address)
			break;
	}
	return -1;
}

/* `size` is what the IP header says that it carries. */
static __always_inline bool udp_is_whole(const frame_ctx *ctx, const struct udphdr *udp, __u32 size,
					 const bool ipv6)
{
	return size >= sizeof(*udp) && size == bpf_ntohs(udp->len) &&
	       payload_offset(ipv6) - sizeof(*udp) + size <= frame_size(ctx);
}

static __always_inline bool ipv4_is_plain(const frame_ctx *ctx, const struct iphdr *ip)
{
	/* We write a new header, which would hide damage to this one. */
	return ip->version == 4 && ip->ihl == sizeof(*ip) / 4 &&
	       !(ip->frag_off & bpf_htons(IPV4_FRAGMENT)) &&
	       udp_is_whole(ctx, (const void *)(ip + 1), bpf_ntohs(ip->tot_len) - sizeof(*ip),
			    false) &&
	       sum_is_whole(sum_ipv4_header((const __be32 *)ip));
}

static __always_inline bool ipv6_is_plain(const frame_ctx *ctx, const struct ipv6hdr *ip)
{
	const struct udphdr *udp = (const void *)(ip + 1);

	/* An IPv4-mapped address on the wire would pass for that IPv4 host. */
	return ip->version == 6 && udp_is_whole(ctx, udp, bpf_ntohs(ip->payload_len), true) &&
	       udp->check && !ip_is_v4((const struct ip *)&ip->daddr) &&
	       !ip_is_v4((const struct ip *)&ip->saddr);
}

/* Takes note of a datagram for a port of the range that no call has. It is left to the stack. */
RARE int note_stray(frame_ctx *ctx, __u32 ipv6, __u32 address)
{
	const void *ip = frame_start(ctx) + sizeof(struct ethhdr), *end = frame_end(ctx);
	const struct udphdr *udp;
	struct packet packet;

	if (ipv6) {
		udp = ip + ip_header_size(true);
		if ((const void *)(udp + 1) > end)
			return 0;
		packet.source.ip = *(const struct ip *)&((const struct ipv6hdr *)ip)->saddr;
	} else {
		udp = ip + ip_header_size(false);
		if ((const void *)(udp + 1) > end || !ipv4_is_plain(ctx, ip))
			return 0;
		packet.source.ip = ip_from_v4(((const struct iphdr *)ip)->saddr);
	}
	if (likely_row(&config, 0, bpf_ntohs(udp->dest)) == NO_FLOW || frame_is_local(ctx))
		return 0;
	/* A source in one realm must not bring suspicion on its namesake in another. */
	if (has_realms && realm_of(address)->name[0] && find_ingress(ctx, address) < 0)
		return 0;
	packet.source.port = bpf_ntohs(udp->source);
	packet.now = clock_coarse();
	sweep_note(sweep_of(&recent_sweeps, salt_of(address), &packet.source.ip), &packet,
		   bpf_ntohs(udp->dest));
	return 0;
}

/* Asks for what a packet may need beside the row's hot line, so that the cache misses overlap. */
static __always_inline void prefetch_row(flow_id id, const struct flow *flow, const bool ipv6)
{
	const struct shortcut_prefixes *prefixes = ipv6 ? prefixes_of(id) : NULL;

	prefetch(flow->hot->shortcut.sequence);
	if (config.most_have_limits)
		prefetch(flow_warm(flow)->policer.kbps);
	if (prefixes)
		prefetch(prefixes->build);
	srtp_follow_hint(id);
}

/* Finds the row of a port, if it has one. */
static __always_inline bool find_port(__u32 address, __u32 port, const bool ipv6, flow_id *id,
				      struct flow *row)
{
	const struct port_index *index;
	__u32 key;

	*id = likely_row(&config, address, port);
	if (likely(find_row(*id, row))) {
		prefetch_row(*id, row, ipv6);
		/* The shortcut of a free row is always stale. */
		if (likely(config.rows_are_likely && !shortcut_is_stale(row)))
			return true;
	}
	/* Linux 6.1's verifier must see the port cut to 16 bits. */
	barrier_var(port);
	key = address;
	index = bpf_map_lookup_elem(&ports, &key);
	*id = index ? port_index_find(index, port) : NO_FLOW;
	return find_row(*id, row);
}

/* The row for the frame's address and port, or NULL. `ipv6` is what its Ethernet type says. */
static __always_inline struct flow *find_flow(frame_ctx *ctx, const bool ipv6, flow_id *id,
					      struct flow *row)
{
	const void *ip = frame_start(ctx) + sizeof(struct ethhdr), *end = frame_end(ctx);
	const struct udphdr *udp = ip + ip_header_size(ipv6);
	const struct ipv6hdr *ip6 = ip;
	const struct iphdr *ip4 = ip;
	struct ip destination;
	__u32 address;

	if (unlikely((const void *)(udp + 1) > end ||
		     (ipv6 ? ip6->nexthdr : ip4->protocol) != IPPROTO_UDP))
		return NULL;
	destination = ipv6 ? *(const struct ip *)&ip6->daddr : ip_from_v4(ip4->daddr);
	if (unlikely(!is_relay_address(&config, &destination, &address)))
		return NULL;
	if (has_realms && realm_of(address)->twin != address) {
		int twin = find_twin(ctx, address);

		if (twin < 0)
			return NULL;
		address = twin % MAX_ADDRESSES;
	}
	/* A row is seldom in the cache. Ask for it now, and check the headers while it comes. */
	if (unlikely(!find_port(address, bpf_ntohs(udp->dest), ipv6, id, row))) {
		note_stray(ctx, ipv6, address);
		return NULL;
	}
	if (unlikely(!(ipv6 ? ipv6_is_plain(ctx, ip6) : ipv4_is_plain(ctx, ip4)) ||
		     find_ingress(ctx, address) < 0))
		return NULL;
	return row;
}

/* Reads a frame that has a flow. It may end anywhere in the payload's head. */
static __always_inline bool read_frame(const frame_ctx *ctx, const bool ipv6, struct frame *frame,
				       struct packet *packet)
{
	const void *ip = frame_start(ctx) + sizeof(struct ethhdr), *end = frame_end(ctx);
	const struct udphdr *udp = ip + ip_header_size(ipv6);
	const __be32 *payload = (const void *)(udp + 1);
	const struct ipv6hdr *ip6 = ip;
	const struct iphdr *ip4 = ip;
	__be32 head[PACKET_HEAD / 4] = { 0 };

	if (likely((const void *)(payload + 3) <= end))
		__builtin_memcpy(head, payload, PACKET_HEAD);
	else if ((const void *)(payload + 2) <= end)
		__builtin_memcpy(head, payload, RTCP_HEAD);
	else if ((const void *)payload > end)
		return false;

	*frame = (struct frame){
		.destination = ipv6 ? *(const struct ip *)&ip6->daddr : ip_from_v4(ip4->daddr),
		.port = bpf_ntohs(udp->dest),
		.checksum = udp->check,
		.ipv6 = ipv6,
	};
	*packet = (struct packet){
		.source.ip = ipv6 ? *(const struct ip *)&ip6->saddr : ip_from_v4(ip4->saddr),
		.source.port = bpf_ntohs(udp->source),
		.length = bpf_ntohs(udp->len) - sizeof(*udp),
		.ttl = ipv6 ? ip6->hop_limit : ip4->ttl,
		.tos = ipv6 ? ipv6_traffic_class(ip6) : ip4->tos,
	};
	packet_classify(packet, head);
	return true;
}
