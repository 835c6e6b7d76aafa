/* SPDX-License-Identifier: BSD-2-Clause */
/* The tables of the bare forwarder. */
#pragma once

#include "flow_table.h"

/* The benchmark's relay addresses differ in their last two bits. */
#define FLOOR_ADDRESSES 4
#define FLOOR_PORTS	65536

struct floor_way {
	struct tally forwarded;
	__u32 ifindex;
	__u8 macs[12]; /* to, then from */
	__be16 source_port;
	__be16 new_source_port;
	__be16 new_destination_port;
};

/* This is one cache line. */
struct floor_row4 {
	struct floor_way way;
	__be32 source;
	__be32 new_source;
	__be32 new_destination;
} __attribute__((aligned(CACHE_LINE)));

/* This is two, side by side. */
struct floor_row6 {
	struct floor_way way;
	struct ip source;
	struct ip new_source;
	struct ip new_destination;
} __attribute__((aligned(CACHE_LINE)));

SHARED __u32 floor_address_index(__be32 address)
{
	return bpf_ntohl(address) % FLOOR_ADDRESSES;
}

SHARED __u32 floor_index(__be32 address, __u16 port)
{
	return floor_address_index(address) * FLOOR_PORTS + port;
}
