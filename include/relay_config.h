/* SPDX-License-Identifier: BSD-2-Clause */
/* What the agent tells both paths about the host. Each loaded program has its own copy. */
#pragma once

#include "flow_table.h"

#define MAX_ADDRESSES	   32
#define MAX_ALLOW_NETWORKS 64
#define ADDRESS_SLOT_BITS  8

struct relay_address {
	struct ip ip;
	/*
	 * The device that has the address. XDP takes a packet only if it came by such a device, and
	 * to that device's link address; the stack knows what to do with the rest.
	 * `from`, `ifindex`, `mtu` and `abilities` are also the return hop of a new latch. While
	 * the address is not on this host, `ifindex` is 0.
	 */
	struct hop device;
	/* VLANs run over the device, so a packet for another address may have lost its tag. */
	__u32 trunk;
};

/* Who earns RANK_NETWORK. */
struct latch_networks {
	struct ip prefix4; /* --latch-prefix, as masks */
	struct ip prefix6;
	__u32 allow_count;
	struct network allow[MAX_ALLOW_NETWORKS];
};

struct relay_config {
	__u32 port_min;
	__u32 port_count;
	__u32 address_count;
	__u32 salt; /* random, so that a flood cannot aim at the true party's budget */
	/* These are a perfect hash of the addresses, since a search would be mispredicted. */
	__u64 address_mixers[4];
	__u8 address_slots[1 << ADDRESS_SLOT_BITS];
	struct relay_address addresses[MAX_ADDRESSES];
	struct latch_networks networks;
};

/* Counted by each CPU for itself, and by the socket path. */
struct relay_counters {
	__u64 drops[REASON_SLOTS];
	__u64 events_lost;
	struct budget refusal_events;
	struct budget rtcp_copies;
	struct budget digit_copies;
};

SHARED __u32 address_slot(const struct relay_config *config, const struct ip *ip)
{
	const __u64 *mixers = config->address_mixers;
	__u64 hash = ip->words[3] * mixers[3];

	if (!ip_is_v4(ip))
		/* Adding one keeps ::a.b.c.d apart from a.b.c.d. */
		hash += (ip->words[0] + 1ULL) * mixers[0] + ip->words[1] * mixers[1] +
			ip->words[2] * mixers[2];
	return hash >> (64 - ADDRESS_SLOT_BITS);
}

/* Is this a local address? If so, `index` says which. Either way it is within bounds. */
SHARED bool is_relay_address(const struct relay_config *config, const struct ip *ip, __u32 *index)
{
	*index = config->address_slots[address_slot(config, ip)] % MAX_ADDRESSES;
	return ip_equal(&config->addresses[*index].ip, ip);
}

/* The index of a local address, or -1. */
SHARED int find_address(const struct relay_config *config, const struct ip *ip)
{
	__u32 index;

	return is_relay_address(config, ip, &index) ? (int)index : -1;
}

/*
 * Returns the row that a port is given if that row is free, or NO_FLOW for a port outside the
 * range. XDP fetches it while it waits for the port index, so the two cache misses overlap.
 */
SHARED flow_id likely_row(const struct relay_config *config, __u32 address, __u16 port)
{
	__u32 offset = port - config->port_min;

	return offset < config->port_count ? (address * config->port_count + offset) % MAX_FLOWS
					   : NO_FLOW;
}

/* How many rows a table needs for these addresses and ports. */
SHARED __u32 rows_needed(const struct relay_config *config)
{
	__u32 ports = config->address_count * config->port_count;

	return ports < MAX_FLOWS ? (ports + BLOCK_FLOWS - 1) / BLOCK_FLOWS * BLOCK_FLOWS
				 : MAX_FLOWS;
}
