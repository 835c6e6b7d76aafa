/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Building and taking a flow's shortcut. It only remembers what the full stages decided, so it can
 * be invalidated at any time, and decides nothing itself.
 *
 * A builder claims the sequence word with a compare-and-swap that also clears SHORTCUT_STALE, and
 * only then reads the two flows' states. A commit that it missed sets that bit later, and so undoes
 * its work. A reader loads the word before and after the contents, and each build changes it.
 */
#pragma once

#include "police.h"
#include "rewrite.h"

/* The flags that the shortcut obeys, or that ask nothing of RTP from a firm latch. */
#define SHORTCUT_FLAGS                                                                 \
	(FLOW_SIGNALLED | FLOW_ASYMMETRIC | FLOW_NAT_WAIT | FLOW_HANDOVER | FLOW_ICE | \
	 FLOW_KEYED | FLOW_DIGITS | FLOW_POLICED | FLOW_SRTP)
/* A shut gate asks nothing of the other direction. */
#define SHORTCUT_FLAGS_IN  (SHORTCUT_FLAGS | FLOW_GATED_OUT)
#define SHORTCUT_FLAGS_OUT (SHORTCUT_FLAGS | FLOW_GATED_IN)

/* This is a list of what is allowed, so a rule that it does not know takes the full stages. */
static __always_inline bool shortcut_allows(const struct flow_state *state, __u16 flags)
{
	const struct flow_rule *rule = &state->head.rule;

	return (rule->kind == FLOW_RTP || rule->kind == FLOW_MUXED) && !(rule->flags & ~flags) &&
	       !state->party.reserved;
}

/*
 * Reads the flow's latch, the context that it receives under, and its peer's egress. Returns false
 * if RTP needs more than those.
 */
static __always_inline bool shortcut_find(flow_id id, const struct flow *flow,
					  struct endpoint *source, __u16 *context,
					  struct egress *egress)
{
	__u32 version;
	const struct flow_state *state = flow_read_begin(flow, &version);
	const struct flow *peer = flow_row(state->head.rule.peer);
	bool allowed = shortcut_allows(state, SHORTCUT_FLAGS_IN) &&
		       state->head.latch.strength == STRENGTH_FIRM &&
		       state->head.rule.mute == REASON_NONE;

	*source = state->head.latch.source;
	*context = state->head.rule.flags & FLOW_SRTP ? state->party.srtp.in : 0;
	if ((state->head.rule.flags & FLOW_SRTP) && !*context)
		return false;
	if (!flow_read_end(flow, version) || !allowed || !peer)
		return false;
	/* A commit to the peer invalidates the shortcut of the flow that it names, and no other. */
	state = flow_read_begin(peer, &version);
	if (state->head.rule.peer != id || !shortcut_allows(state, SHORTCUT_FLAGS_OUT) ||
	    !flow_read_egress(peer, egress) || !flow_read_end(peer, version))
		return false;
	return (egress->hop.state == HOP_READY || egress->hop.state == HOP_LEARNED) &&
	       egress->to.port && (egress->srtp || !egress->secure) &&
	       ip_is_v4(&egress->to.ip) == ip_is_v4(&source->ip);
}

/*
 * Returns the index of an address on the hop's device, or -1. The shortcut has no room for the
 * device itself, and the loader invalidates every shortcut when an address changes its device.
 */
RARE int shortcut_find_device(const struct hop *hop)
{
	for (__u32 i = 0; hop && i < MAX_ADDRESSES && i < address_count; i++)
		if (config.addresses[i].device.ifindex == hop->ifindex &&
		    mac_equal(config.addresses[i].device.from, hop->from))
			return (int)i;
	return -1;
}

/* Returns the bits of the sequence word for the programs that may use what it has written. */
static __always_inline __u32 shortcut_fill(flow_id id, const struct flow *flow, __u32 build)
{
	/* A commit that changes any of this will invalidate what is built from it. */
	const struct flow_rule *own = &flow->cold->state.head.rule;
	struct shortcut *shortcut = &flow->hot->shortcut;
	struct rewrite_template *rewrite = &shortcut->rewrite;
	struct shortcut_prefixes *prefixes = prefixes_of(id);
	struct srtp_hint *hint = srtp_hint_of(id);
	struct endpoint source;
	struct egress egress;
	__u16 context;
	__u64 old, new;
	int device;

	if (id % 2 || !prefixes || !hint)
		return 0;
	srtp_leave_hint(hint, &flow->cold->state);
	if (!shortcut_find(id, flow, &source, &context, &egress) ||
	    is_martian(&source, &relay_address(own->address)->ip))
		return 0;
	device = shortcut_find_device(&egress.hop);
	if (device < 0)
		return 0;
	if (!ip_is_v4(&source.ip)) {
		prefixes->build = build;
		__builtin_memcpy(prefixes->source, source.ip.words, sizeof(prefixes->source));
		__builtin_memcpy(prefixes->to, egress.to.ip.words, sizeof(prefixes->to));
	}
	shortcut->source = source.ip.words[3];
	shortcut->source_port = bpf_htons(source.port);
	rewrite->mtu = egress.hop.mtu < 255 * MTU_UNIT ? egress.hop.mtu / MTU_UNIT : 255;

	old = sum_ip(&source.ip) + sum_ip(&relay_address(own->address)->ip) +
	      sum_ports(source.port, own->port);
	new = sum_ip(&relay_address(egress.address)->ip) + sum_ip(&egress.to.ip) +
	      sum_ports(egress.port, egress.to.port);
	rewrite->to = egress.to.ip.words[3];
	rewrite->from_port = bpf_htons(egress.port);
	rewrite->to_port = bpf_htons(egress.to.port);
	rewrite->udp_change = sum_fold(sum_change(old, new));
	mac_copy(&rewrite->next_hop, egress.hop.to);
	rewrite->address = egress.address;
	rewrite->device = device;
	rewrite->tos = egress.tos;
	if (context || egress.secure) {
		/* The SRTP program pays the policer, but only the full stages ask it. */
		if (own->flags & FLOW_POLICED)
			return 0;
		*hint = (struct srtp_hint){ .peer = own->peer,
					    .contexts = { context, egress.srtp },
					    .build = build,
					    .flags = own->flags,
					    .abilities = egress.hop.abilities };
		return SHORTCUT_FOR_SRTP;
	}
	return (egress.hop.abilities & HOP_TAKES_FRAMES ? SHORTCUT_FOR_NATIVE : 0) |
	       (egress.hop.abilities & HOP_TAKES_SKBS ? SHORTCUT_FOR_SKBS : 0) |
	       (own->flags & FLOW_POLICED ? SHORTCUT_POLICED : 0);
}

RARE int shortcut_build(flow_id id)
{
	struct flow *flow = flow_row(id);
	__u32 *word, before, claimed, uses;

	if (!flow)
		return 0;
	word = &flow->hot->shortcut.sequence;
	before = READ_ONCE(*word);
	claimed = before - before % SHORTCUT_STEP + SHORTCUT_FORMAT + SHORTCUT_BUILDING;
	if ((before & SHORTCUT_BUILDING) ||
	    __sync_val_compare_and_swap(word, before, claimed) != before)
		return 0;
	uses = shortcut_fill(id, flow, (before + SHORTCUT_STEP) / SHORTCUT_STEP);
	/* The row may have been freed since its packet left, and must not seem to be in use. */
	if (READ_ONCE(flow->cold->state.head.rule.kind) == FLOW_FREE)
		flow_invalidate_shortcut(flow);
	fence();
	__sync_fetch_and_add(word, SHORTCUT_STEP - SHORTCUT_BUILDING + uses);
	return 0;
}

/* Does the packet need no more of rewrite() than shortcut_apply() does? */
static __always_inline bool shortcut_suits(const void *ip, const struct udphdr *udp,
					   const bool ipv6)
{
	const struct ipv6hdr *ip6 = ip;
	const struct iphdr *ip4 = ip;
	__u64 addresses = ipv6 ? sum_ip((const struct ip *)&ip6->saddr) +
					  sum_ip((const struct ip *)&ip6->daddr)
			       : (__u64)ip4->saddr + ip4->daddr;

	/* An unfinished checksum is the pseudo-header's sum, so their difference is nothing. */
	return (ipv6 ? ip6->hop_limit : ip4->ttl) > 1 &&
	       !sum_is_whole(addresses + udp->len + bpf_htons(IPPROTO_UDP) + (udp->check ^ 0xffff));
}

/* What shortcut_take() has read, all of one build. */
struct shortcut_copy {
	__u32 sequence;
	struct rewrite_template rewrite;
	struct ip to; /* for IPv6 alone */
};

/* Checks the rest of an IPv6 source, and reads the rest of the destination. */
static __always_inline bool shortcut_take_prefixes(flow_id id, __u32 sequence,
						   const struct ip *source, struct ip *to)
{
	const struct shortcut_prefixes *prefixes = prefixes_of(id);

	if (unlikely(!prefixes || prefixes->build != sequence / SHORTCUT_STEP ||
		     (prefixes->source[0] ^ source->words[0]) |
			     (prefixes->source[1] ^ source->words[1]) |
			     (prefixes->source[2] ^ source->words[2])))
		return false;
	__builtin_memcpy(to->words, prefixes->to, sizeof(prefixes->to));
	return true;
}

/*
 * If the packet is from the latched source and the shortcut is for that `use`, fills `taken`, and
 * flow_leave() is due.
 */
static __always_inline bool shortcut_take(flow_id id, const struct flow *flow, const void *ip,
					  const struct udphdr *udp, __u64 now,
					  struct shortcut_copy *taken, const bool ipv6,
					  const __u32 use)
{
	const struct shortcut *shortcut = &flow->hot->shortcut;
	const struct ip *source6 = (const struct ip *)&((const struct ipv6hdr *)ip)->saddr;
	const __be32 source = ipv6 ? source6->words[3] : ((const struct iphdr *)ip)->saddr;
	__u32 size = ip_header_size(ipv6) + bpf_ntohs(udp->len);
	__u32 sequence = READ_ONCE(shortcut->sequence);

	fence();
	if (unlikely((sequence & (SHORTCUT_VALIDITY | SHORTCUT_BUILDING | use)) !=
			     (SHORTCUT_FORMAT | use) ||
		     shortcut->source != source || shortcut->source_port != udp->source ||
		     size > shortcut->rewrite.mtu * MTU_UNIT ||
		     (ipv6 && !shortcut_take_prefixes(id, sequence, source6, &taken->to))))
		return false;
	taken->sequence = sequence;
	taken->rewrite = shortcut->rewrite;
	flow_enter(flow);
	if (likely(READ_ONCE(shortcut->sequence) == sequence) &&
	    (likely(!(sequence & SHORTCUT_POLICED)) ||
	     police(flow, size, now, POLICE_ASK | POLICE_PAY)))
		return true;
	flow_leave(flow);
	return false;
}

/* Writes the new headers, and returns the device to send by. */
static __always_inline __u32 shortcut_apply(struct shortcut_copy *taken, const struct flow_hot *hot,
					    struct ethhdr *eth, struct udphdr *udp, const bool ipv6)
{
	const struct rewrite_template *rewrite = &taken->rewrite;
	const struct hop *device = &relay_address(rewrite->device)->device;
	const struct ip *from = &relay_address(rewrite->address)->ip;
	struct ipv6hdr *ip6 = (void *)(eth + 1);
	struct iphdr *ip4 = (void *)(eth + 1);

	mac_copy(eth->h_dest, &rewrite->next_hop);
	mac_copy(eth->h_source, device->from);
	if (likely(udp->check))
		udp->check = checksum_of(sum_pair(~udp->check, rewrite->udp_change));
	udp->source = rewrite->from_port;
	udp->dest = rewrite->to_port;
	if (ipv6) {
		taken->to.words[3] = rewrite->to;
		write_ipv6_header(ip6, tos_with_ecn(rewrite->tos, ipv6_traffic_class(ip6)),
				  ip6->hop_limit - 1, from, &taken->to);
		return device->ifindex;
	}
	write_ipv4_header(ip4, &(struct iphdr){
				       .tos = tos_with_ecn(rewrite->tos, ip4->tos),
				       .tot_len = ip4->tot_len,
				       .id = bpf_htons(datagram_id(hot, rewrite->from_port)),
				       .ttl = ip4->ttl - 1,
				       .saddr = from->words[3],
				       .daddr = rewrite->to,
			       });
	return device->ifindex;
}
