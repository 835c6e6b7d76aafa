/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Building and taking a flow's shortcut. It only remembers what the full stages decided, so it can
 * be voided at any time, and decides nothing itself.
 *
 * A builder claims the stamp with a compare-and-swap that also clears STAMP_VOID, and only then
 * reads the two flows' states. A commit that it missed sets that bit later, and so voids its work.
 * A reader loads the stamp before and after the contents, and each build changes it.
 */
#pragma once

#include "rewrite.h"

static __always_inline bool shortcut_is_void(const struct flow *flow)
{
	return READ_ONCE(flow->hot->shortcut.stamp) & STAMP_VOID;
}

/* What is read between these two is of one shortcut that is good for `use`, if both return true. */
static __always_inline bool shortcut_begin(const struct flow *flow, __u32 use, __u32 *stamp)
{
	*stamp = READ_ONCE(flow->hot->shortcut.stamp);
	fence();
	return (*stamp & (STAMP_VOID | STAMP_BUILDING | use)) == use;
}

static __always_inline bool shortcut_end(const struct flow *flow, __u32 stamp)
{
	fence();
	return READ_ONCE(flow->hot->shortcut.stamp) == stamp;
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

/* These two return the bits of the stamp for what they have made possible. */
static __always_inline __u32 build_stencil(flow_id id, const struct flow *flow)
{
	/* A row's own address and port never change. */
	const struct flow_rule *own = &flow->cold->state.head.rule;
	struct shortcut *shortcut = &flow->hot->shortcut;
	struct stencil *stencil = &shortcut->stencil;
	struct endpoint source;
	__u64 old, new;
	struct way way;

	if (!shortcut_find(id, flow, &source, &way))
		return 0;
	shortcut->source = source.ip.words[3];
	shortcut->source_port = bpf_htons(source.port);
	shortcut->mtu = way.hop.mtu < 255 * MTU_UNIT ? way.hop.mtu / MTU_UNIT : 255;

	old = sum_ip(&source.ip) + sum_ip(&relay_address(own->address)->ip) +
	      sum_ports(source.port, own->port);
	new = sum_ip(&relay_address(way.address)->ip) + sum_ip(&way.to.ip) +
	      sum_ports(way.port, way.to.port);
	stencil->macs = *(const struct link_addresses *)&way.hop;
	stencil->ifindex = way.hop.ifindex;
	stencil->to = way.to.ip.words[3];
	stencil->from_port = bpf_htons(way.port);
	stencil->to_port = bpf_htons(way.to.port);
	stencil->udp_change = sum_fold(sum_change(old, new));
	stencil->address = way.address;
	stencil->tos = way.tos;
	return (way.hop.abilities & ability_needed(true) ? STAMP_FOR_NATIVE : 0) |
	       (way.hop.abilities & ability_needed(false) ? STAMP_FOR_GENERIC : 0);
}

static __always_inline __be32 v4_or_none(const struct ip *ip)
{
	return ip_is_v4(ip) ? ip->words[3] : 0;
}

static __always_inline __u32 build_guard(const struct flow *flow)
{
	__u32 version;
	const struct flow_state *state = flow_read_begin(flow, &version);
	bool guarded = flow_shuns_strangers(state) && !(state->head.rule.flags & FLOW_CAPTURED);

	flow->guard->sdp = state->party.sdp_ranks ? v4_or_none(&state->party.sdp.ip) : 0;
	flow->guard->signalled = v4_or_none(&state->party.signalled);
	flow->guard->latched = v4_or_none(&state->head.latch.source.ip);
	return flow_read_end(flow, version) && guarded ? STAMP_GUARDED : 0;
}

RARE int shortcut_build(flow_id id, __u32 payload_type)
{
	struct flow *flow = flow_row(id);
	__u32 *stamp, before, uses;

	if (!flow)
		return 0;
	stamp = &flow->hot->shortcut.stamp;
	before = READ_ONCE(*stamp);
	if ((before & STAMP_BUILDING) ||
	    __sync_val_compare_and_swap(stamp, before,
					before - before % STAMP_STEP + STAMP_BUILDING) != before)
		return 0;
	uses = build_stencil(id, flow) | build_guard(flow);
	flow->hot->clock = flow_clock(flow, payload_type);
	fence();
	__sync_fetch_and_add(stamp, STAMP_STEP - STAMP_BUILDING + uses);
	return 0;
}

/* If the packet is from the latched source and this program may send it on, fills `stencil`. */
static __always_inline bool shortcut_take(const struct flow *flow, const struct iphdr *ip,
					  const struct udphdr *udp, struct stencil *stencil,
					  const bool native)
{
	const struct shortcut *shortcut = &flow->hot->shortcut;
	__u32 stamp;

	if (unlikely(!shortcut_begin(flow, native ? STAMP_FOR_NATIVE : STAMP_FOR_GENERIC, &stamp) ||
		     shortcut->source != ip->saddr || shortcut->source_port != udp->source ||
		     bpf_ntohs(ip->tot_len) > shortcut->mtu * MTU_UNIT))
		return false;
	*stencil = shortcut->stencil;
	return shortcut_end(flow, stamp);
}

/* Does the packet need no more of rewrite() than stencil_apply() does? */
static __always_inline bool suits_stencil(const struct iphdr *ip, const struct udphdr *udp)
{
	/*
	 * This is the pseudo-header's sum less the field: nothing, if the checksum is unfinished.
	 */
	return ip->ttl > 1 && !sum_is_whole((__u64)ip->saddr + ip->daddr + udp->len +
					    bpf_htons(IPPROTO_UDP) + (udp->check ^ 0xffff));
}

static __always_inline void stencil_apply(const struct stencil *stencil, const struct flow_hot *hot,
					  struct ethhdr *eth, struct iphdr *ip, struct udphdr *udp)
{
	*(struct link_addresses *)eth = stencil->macs;
	if (likely(udp->check))
		udp->check = checksum_of(sum_pair(~udp->check, stencil->udp_change));
	udp->source = stencil->from_port;
	udp->dest = stencil->to_port;
	write_ipv4_header(ip, &(struct iphdr){
				      .tos = stencil->tos,
				      .tot_len = ip->tot_len,
				      .id = bpf_htons(datagram_id(hot, stencil->from_port)),
				      .ttl = ip->ttl - 1,
				      .saddr = relay_address(stencil->address)->ip.words[3],
				      .daddr = stencil->to,
			      });
}

/* Is this IPv4 source sure to be refused as not allowed? If it may not be, the rules must say. */
RARE int shortcut_refuses(flow_id id, __be32 address)
{
	const struct endpoint source = { .ip = ip_from_v4(address) };
	const struct flow *flow = flow_row(id);
	struct flow_party party = { .sdp_ranks = true };
	__u32 stamp;

	if (!flow || !shortcut_begin(flow, STAMP_GUARDED, &stamp) ||
	    address == flow->guard->latched)
		return false;
	party.sdp.ip = ip_from_v4(flow->guard->sdp);
	party.signalled = ip_from_v4(flow->guard->signalled);
	return shortcut_end(flow, stamp) &&
	       rank_source(&party, &config.networks, &source) == RANK_STRANGER;
}

/* As flow_clock(), but mostly from a page that is at hand. */
static __always_inline __u32 shortcut_clock(const struct flow *flow, __u8 payload_type)
{
	__u32 clock = READ_ONCE(flow->hot->clock);

	return !shortcut_is_void(flow) && clock_is_for(clock, payload_type)
		       ? clock
		       : flow_clock(flow, payload_type);
}
