/* SPDX-License-Identifier: BSD-2-Clause */
/* A network device: what the kernel says of it, and what the fast path may therefore do with it. */
#pragma once

#include <net/if.h>

#include "base/hash.h"
#include "flow_table.h"

#define PHRASE_SIZE 192
#define MAX_MEMBERS 16 /* of a bond that is to run native XDP */

/* These are from the kernel's enum netdev_xdp_act, which headers before Linux 6.3 lack. */
enum driver_features {
	DRIVER_RUNS_XDP = 1 << 0,
	DRIVER_REDIRECTS = 1 << 1,
	DRIVER_TAKES_FRAMES = 1 << 2,
	DRIVER_MULTI_BUFFER = 1 << 5,
};

/* Compared as bytes. All zeroes but the name once the device is gone. */
struct device_facts {
	char name[IF_NAMESIZE];
	char kind[32]; /* "veth", "bridge"; empty for hardware */
	char driver[32];
	__u32 mtu;
	__u32 features; /* enum driver_features; a bond has those that all its members have */
	__u32 members[MAX_MEMBERS]; /* of a bond; 0 after the last */
	__u8 mac[6];
	bool ethernet;
	bool bare; /* its packets have no link header */
	bool carrier;
	bool checksums;	      /* it offloads them on transmit */
	bool native;	      /* its driver is running an XDP program */
	bool features_stated; /* by the kernel, rather than presumed from the driver's name */
	bool strips_tags;     /* a VLAN tag is off the frame before generic XDP sees it */
	__u8 pad[3];
};

struct device {
	__u32 ifindex;
	struct device_facts facts;
	bool has_vlans; /* kept current only for the devices of relay addresses */

	__u8 abilities;		     /* enum hop_abilities */
	char no_frames[PHRASE_SIZE]; /* why it lacks HOP_TAKES_FRAMES, or empty */
	char no_skbs[PHRASE_SIZE];   /* the same, if it has none of HOP_TAKES_FROM_TC */

	__u8 distrusted; /* abilities that it claims, but has lost packets with */
	__u64 distrusted_until;
	__u64 penalty;

	bool stale;
	unsigned int users;
	UT_hash_handle hh;
};

/* Does it carry plain Ethernet frames, so that XDP has any business with it? */
bool device_is_plain(const struct device *device);
bool device_is_veth(const struct device *device);
bool device_is_bond(const struct device *device);
bool device_is_bridge(const struct device *device);

/* Would a filter on it see packets, in a form that it knows? */
bool device_takes_filter(const struct device *device);

/* Does a packet that leaves by it need a link address from us? */
bool device_needs_neighbour(const struct device *device);

/* Each returns false, and a phrase that names the device, or true. */
bool device_runs_native(const struct device *device, char why[PHRASE_SIZE]);
bool device_takes_frames(const struct device *device, const struct device *from,
			 char why[PHRASE_SIZE]);
/* This one asks about the time when both will run a program. */
bool device_may_take_frames(const struct device *device, const struct device *from,
			    char why[PHRASE_SIZE]);

/* The ids of the XDP programs on a device, or 0. */
struct xdp_programs {
	__u32 native;
	__u32 generic;
};

/* Asks the kernel of this one device. libbpf's own query reads them all, which may be hundreds. */
int device_programs(__u32 ifindex, struct xdp_programs *programs);

/* The part of a hop that depends on the device alone. */
struct hop device_hop(const struct device *device);
