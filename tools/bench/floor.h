/* SPDX-License-Identifier: BSD-2-Clause */
/* The table of the bare forwarder. */
#pragma once

#include "flow_table.h"

/* The benchmark's relay addresses differ in their last two bits. */
#define FLOOR_ADDRESSES 4
#define FLOOR_PORTS	65536

struct floor_row {
	__be32 source;
	__be32 new_source;
	__be32 new_destination;
	__be16 source_port;
	__be16 new_source_port;
	__be16 new_destination_port;
	__u8 macs[12]; /* to, then from */
	__u32 ifindex;
	struct tally forwarded;
} __attribute__((aligned(CACHE_LINE)));

SHARED __u32 floor_address_index(__be32 address)
{
	return bpf_ntohl(address) % FLOOR_ADDRESSES;
}

SHARED __u32 floor_index(__be32 address, __u16 port)
{
	return floor_address_index(address) * FLOOR_PORTS + port;
}
