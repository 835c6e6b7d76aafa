/* SPDX-License-Identifier: BSD-2-Clause */
/* What the agent tells both paths about the host. Each loaded program has its own copy. */
#pragma once

#include "flow_table.h"

#define MAX_ADDRESSES	   256
#define MAX_ALLOW_NETWORKS 64
#define ADDRESS_SLOT_BITS  13
#define MEMBER_SLOTS	   512
#define REALM_NAME_SIZE	   16 /* as of a device */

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

/*
 * The device or VRF by which alone an address takes and sends media. Two realms may have the same
 * IP address, and each of those twins is an address of its own, with its own ports.
 */
struct realm {
	char name[REALM_NAME_SIZE]; /* of the device or VRF; empty if the address is in no realm */
	__u32 ifindex;		    /* of the same; 0 while there is none by that name */
	__u32 vrf;		    /* that the address's own device is in, or 0 */
	__u8 twin; /* the next twin, in a circle; the address itself if it has none */
};

/* A device in a bond that has a relay address. */
struct bond_member {
	__u32 ifindex;
	__u32 bond;
};

/* The programs that are reached by a tail call. */
enum tail_call {
	TAIL_CALL_SRTP,
	TAIL_CALL_RELAY, /* from a device's filter */
	TAIL_CALLS,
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
	__u32 row_mask;	       /* one less than the most rows that can be in use, a power of two */
	__u32 rows_are_likely; /* each port has a likely_row() of its own, and never has another */
	__u32 address_count;
	__u32 most_have_limits; /* so that a bucket is worth fetching before it is known to be
				   needed */
	__u32 has_converted;	/* set by XDP, once there is a hint to read (bpf/srtp/hint.h) */
	__u32 salt;		/* random, so that a flood cannot aim at the true party's budget */
	/* These are a perfect hash of the addresses, since a search would be mispredicted. */
	__u64 address_mixers[4];
	__u8 address_slots[1 << ADDRESS_SLOT_BITS];
	struct relay_address addresses[MAX_ADDRESSES];
	struct latch_networks networks;
	struct realm realms[MAX_ADDRESSES]; /* one for each of `addresses` */
	/* These are by ifindex. XDP leaves the frames of a member that has no slot to the stack. */
	struct bond_member members[MEMBER_SLOTS];
};

/* Counted by each CPU for itself, and by the socket path. */
struct relay_counters {
	__u64 drops[REASON_SLOTS];
	__u64 events_lost;
	__u64 copies_lost;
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

/* Is this a local address? If so, `index` says which, or a twin. Either way it is in bounds. */
SHARED bool is_relay_address(const struct relay_config *config, const struct ip *ip, __u32 *index)
{
	*index = config->address_slots[address_slot(config, ip)] % MAX_ADDRESSES;
	return ip_equal(&config->addresses[*index].ip, ip);
}

/* Returns the salt for hashing a party's address. In two realms, the same one is two parties. */
SHARED __u32 realm_salt(const struct relay_config *config, __u32 address)
{
	return config->salt + config->realms[address % MAX_ADDRESSES].ifindex;
}

SHARED bool config_has_realms(const struct relay_config *config)
{
	for (__u32 i = 0; i < config->address_count; i++)
		if (config->realms[i].name[0])
			return true;
	return false;
}

/*
 * Returns the row that a port is given if that row is free, or NO_FLOW for a port outside the
 * range. XDP fetches it while it waits for the port index, so the two cache misses overlap.
 */
SHARED flow_id likely_row(const struct relay_config *config, __u32 address, __u16 port)
{
	__u32 offset = port - config->port_min;

	return offset < config->port_count
		       ? (address * config->port_count + offset) & config->row_mask
		       : NO_FLOW;
}

/* Do several ports have the same likely row? */
SHARED bool rows_are_scarce(const struct relay_config *config)
{
	return config->address_count * config->port_count > config->row_mask + 1;
}

/* How many rows a table needs for these addresses and ports. */
SHARED __u32 rows_needed(const struct relay_config *config)
{
	__u32 rows = rows_are_scarce(config) ? config->row_mask + 1
					     : config->address_count * config->port_count;

	return (rows + BLOCK_FLOWS - 1) / BLOCK_FLOWS * BLOCK_FLOWS;
}
