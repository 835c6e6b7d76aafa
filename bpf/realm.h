/* SPDX-License-Identifier: BSD-2-Clause */
/* A packet for a realm's port that has come by another device is counted, and goes no further. */
#pragma once

#include "parse.h"
#include "report.h"

/* Returns the flow on this port of the address, or of the first of its twins that has one. */
RARE int realm_find_port(__u32 address, __u32 port)
{
	__u32 twin = address;

	for (__u32 i = 0; i < MAX_ADDRESSES; i++) {
		const struct hop *device = &relay_address(twin)->device;
		__u32 key = twin;
		const struct port_index *index = bpf_map_lookup_elem(&ports, &key);
		flow_id id = index ? port_index_find(index, port) : NO_FLOW;

		/* A tunnel or an ipvlan may yet get the packet from the device that it came by. */
		if (id != NO_FLOW && device->state == HOP_READY &&
		    !(device->abilities & (HOP_TAKES_TUNNELLED | HOP_TAKES_ROUTED)))
			return (int)id;
		twin = realm_of(twin)->twin;
		if (twin == address)
			break;
	}
	return (int)NO_FLOW;
}

static __always_inline bool realm_read_frame(frame_ctx *ctx, struct frame *frame,
					     struct packet *packet)
{
	const struct ethhdr *eth = frame_start(ctx);
	const struct ipv6hdr *ip6 = (const void *)(eth + 1);
	const struct iphdr *ip4 = (const void *)(eth + 1);
	const void *end = frame_end(ctx);

	if (frame_start(ctx) + payload_offset(false) > end)
		return false;
	if (eth->h_proto == bpf_htons(ETH_P_IP))
		return ip4->protocol == IPPROTO_UDP && ipv4_is_plain(ctx, ip4) &&
		       read_frame(ctx, false, frame, packet);
	return eth->h_proto == bpf_htons(ETH_P_IPV6) &&
	       frame_start(ctx) + payload_offset(true) <= end && ip6->nexthdr == IPPROTO_UDP &&
	       ipv6_is_plain(ctx, ip6) && read_frame(ctx, true, frame, packet);
}

RARE int realm_refuse(frame_ctx *ctx)
{
	struct scratch *scratch = cpu_scratch();
	struct frame frame;
	__u32 address;
	flow_id id;

	if (!scratch || !realm_read_frame(ctx, &frame, &scratch->packet) ||
	    !is_relay_address(&config, &frame.destination, &address) || !realm_of(address)->name[0])
		return ACTION_PASS;
	/* A realm's other ports are for the stack, as is a frame that may have lost a VLAN tag. */
	if (frame_is_local(ctx) || find_other_ingress(ctx) < 0 || find_twin(ctx, address) >= 0)
		return ACTION_PASS;
	id = realm_find_port(address, frame.port);
	if (id == NO_FLOW)
		return ACTION_PASS;
	scratch->packet.now = clock_coarse();
	report_drop(id, &scratch->packet, REASON_WRONG_REALM);
	return ACTION_DROP;
}

/* Returns the action on a frame for which find_flow() has no row. */
static __always_inline int pass_unless_stray(frame_ctx *ctx)
{
	return has_realms ? realm_refuse(ctx) : ACTION_PASS;
}
