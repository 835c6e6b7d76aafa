/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Building and taking a flow's shortcut. It only remembers what the full stages decided, so it can
 * be voided at any time, and decides nothing itself.
 *
 * A builder reads the epoch before the two flows' states, and stamps its work with it. A commit
 * that it missed raises the epoch later, so the shortcut is then void. Builders exclude each other
 * with a compare-and-swap on the stamp, and a taker reads the stamp again after the contents.
 */
#pragma once

#include "rewrite.h"

#define BUILDING 1 /* no epoch is odd */

static __always_inline bool shortcut_is_stale(const struct flow *flow)
{
	return READ_ONCE(flow->hot->shortcut.built) != READ_ONCE(flow->hot->shortcut.epoch);
}

/* Reads the flow's latch and its peer's way. False if RTP needs more thought than that. */
static __always_inline bool shortcut_find(flow_id id, const struct flow *flow,
					  struct endpoint *source, struct way *way)
{
	__u32 version;
	const struct flow_head *head = &flow_read_begin(flow, &version)->head;
	const struct flow *peer = flow_row(head->rule.peer);
	bool plain = head->latch.grip == GRIP_FIRM && !flow_is_opaque(&head->rule) &&
		     !head->rule.mute && !(head->rule.flags & FLOW_CAPTURED);

	*source = head->latch.source;
	if (!flow_read_end(flow, version) || !plain || !peer)
		return false;
	/* A commit to the peer voids the shortcut of the flow that it names, and of no other. */
	if (flow_read_begin(peer, &version)->head.rule.peer != id || !flow_read_way(peer, way) ||
	    !flow_read_end(peer, version))
		return false;
	return !way_withholds(way) && ip_is_v4(&source->ip) && ip_is_v4(&way->to.ip);
}

static __always_inline void stencil_cut(struct stencil *stencil, const struct flow *flow,
					const struct endpoint *source, const struct way *way)
{
	/* A row's own address and port never change. */
	const struct flow_rule *own = &flow->cold->state.head.rule;
	__u64 old_ips = sum_ip(&source->ip) + sum_ip(&relay_address(own->address)->ip);
	__u64 new_ips = sum_ip(&relay_address(way->address)->ip) + sum_ip(&way->to.ip);

	stencil->macs = *(const struct link_addresses *)&way->hop;
	stencil->ifindex = way->hop.ifindex;
	stencil->to = way->to.ip.words[3];
	stencil->from_port = bpf_htons(way->port);
	stencil->to_port = bpf_htons(way->to.port);
	stencil->udp_change = sum_fold(sum_change(old_ips + sum_ports(source->port, own->port),
						  new_ips + sum_ports(way->port, way->to.port)));
	stencil->mtu = way->hop.mtu;
	stencil->old_pseudo = sum_fold(old_ips + bpf_htons(IPPROTO_UDP));
	stencil->address = way->address;
	stencil->tos = way->tos;
}

RARE int shortcut_build(flow_id id, __u32 payload_type)
{
	struct flow *flow = flow_row(id);
	struct shortcut *shortcut;
	struct endpoint source;
	__u32 built, epoch;
	struct way way;

	if (!flow)
		return 0;
	shortcut = &flow->hot->shortcut;
	built = READ_ONCE(shortcut->built);
	if (built == BUILDING ||
	    __sync_val_compare_and_swap(&shortcut->built, built, BUILDING) != built)
		return 0;
	epoch = READ_ONCE(shortcut->epoch);
	fence();

	shortcut->abilities = 0;
	if (shortcut_find(id, flow, &source, &way)) {
		shortcut->source = source.ip.words[3];
		shortcut->source_port = bpf_htons(source.port);
		shortcut->abilities = way.hop.abilities;
		stencil_cut(&shortcut->stencil, flow, &source, &way);
	}
	shortcut->clock = flow_clock(flow, payload_type);
	fence();
	WRITE_ONCE(shortcut->built, epoch);
	return 0;
}

/* If the packet is from the latched source and this program may send it on, fills `stencil`. */
static __always_inline bool shortcut_take(const struct flow *flow, const struct iphdr *ip,
					  const struct udphdr *udp, struct stencil *stencil,
					  const bool native)
{
	const struct shortcut *shortcut = &flow->hot->shortcut;
	__u32 epoch = READ_ONCE(shortcut->epoch);

	if (unlikely(READ_ONCE(shortcut->built) != epoch))
		return false;
	fence();
	if (unlikely(shortcut->source != ip->saddr || shortcut->source_port != udp->source ||
		     !(shortcut->abilities & ability_needed(native))))
		return false;
	*stencil = shortcut->stencil;
	fence();
	return READ_ONCE(shortcut->built) == epoch;
}

/* What rewrite() does, for a packet that needs nothing special. False if it is left unchanged. */
static __always_inline bool stencil_apply(const struct stencil *stencil, const struct flow_hot *hot,
					  struct ethhdr *eth, struct iphdr *ip, struct udphdr *udp)
{
	__u32 checksum = udp->check;

	if (unlikely(ip->ttl <= 1 || bpf_ntohs(ip->tot_len) > stencil->mtu ||
		     checksum == sum_pair(stencil->old_pseudo, udp->len)))
		return false;
	if (likely(checksum))
		udp->check = checksum_of(sum_pair((__u16)~checksum, stencil->udp_change));
	udp->source = stencil->from_port;
	udp->dest = stencil->to_port;
	*(struct link_addresses *)eth = stencil->macs;
	write_ipv4_header(ip, &(struct iphdr){
				      .tos = stencil->tos,
				      .tot_len = ip->tot_len,
				      .id = bpf_htons(datagram_id(hot, stencil->from_port)),
				      .ttl = ip->ttl - 1,
				      .saddr = relay_address(stencil->address)->ip.words[3],
				      .daddr = stencil->to,
			      });
	return true;
}

/* One entry of flow->cold->clocks, from a line that is already in the cache; or 0. */
static __always_inline __u32 shortcut_clock(const struct flow *flow)
{
	return shortcut_is_stale(flow) ? 0 : READ_ONCE(flow->hot->shortcut.clock);
}
