/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files behind host.h share. Nothing outside net/ includes it. */
#pragma once

#include "base/cleanup.h"
#include "net/device.h"
#include "net/host.h"
#include "net/monitor.h"
#include "net/pacer.h"

struct local_address {
	struct ip ip;
	__u32 ifindex;
};

struct local_addresses {
	struct local_address *sorted;
	size_t count;
};

struct vrf_member {
	__u32 ifindex;
	__u32 vrf; /* a VRF is a member of itself */
};

struct vrf_members {
	struct vrf_member *all;
	size_t count;
};

#define HOP_BUCKETS 8192

struct next_hops {
	/* Each party has an entry, which uthash would make half as large again. */
	struct next_hop *buckets[HOP_BUCKETS];
	struct next_hop *idle; /* those that nobody holds, oldest first */
	size_t idle_count;
	struct neighbour *neighbours;

	/* A sweep looks every route up again, a slice in each turn of the loop. */
	struct pacer sweep;
	struct pacer slice;
	size_t left; /* buckets, of the sweep under way */
	unsigned int generation;
	bool another_lap;

	struct pacer tell;
};

struct host {
	struct host_options options;
	struct relay_config *config;
	struct host_listener listener;

	struct netlink *rtnetlink;
	struct monitor *monitor;
	struct pacer settle;
	struct event *tick;
	unsigned int ticks;

	struct local_addresses locals;
	struct vrf_members vrfs; /* known only on a host with realms */
	bool locals_stale;	 /* and the realms with them */
	bool vlans_stale;

	struct device *devices; /* a hash table */
	struct device *address_devices[MAX_ADDRESSES];
	bool told_present[MAX_ADDRESSES];
	struct confinement told_confinement[MAX_ADDRESSES];
	void (*on_devices)(void *context); /* some device, or the place of an address, changed */
	void *on_devices_context;
	bool devices_changed;

	struct netlink *genetlink;
	struct monitor *netdev_monitor;
	__u16 netdev_family; /* 0 before Linux 6.3 */
	int ethtool_fd;

	struct ipsec *ipsec; /* NULL if there is no fast path, or no IPsec in the kernel */
	struct next_hops hops;
};

static inline bool is_link_local6(const struct ip *ip)
{
	return ntohl(ip->words[0]) >> 22 == 0xfe80 >> 6;
}

/* device.c */
/* Devices are followed only while they are held. NULL if memory runs out. */
struct device *device_get(struct host *host, __u32 ifindex);
void device_put(struct host *host, struct device *device);
struct device *device_find(const struct host *host, __u32 ifindex);
/* Reads the stale devices again, and updates the abilities of all. Returns whether anything
 * changed. */
bool devices_refresh(struct host *host);
/* Takes abilities away for a while: longer each time, unless the device has changed. */
void device_distrust(struct device *device, __u8 abilities);

/* locals.c */
int locals_read(struct netlink *rtnetlink, struct local_addresses *locals);
/* Returns the device that has `ip` in the realm of config->addresses[address], or 0. */
__u32 locals_find(const struct host *host, unsigned int address, const struct ip *ip);

/* realms.c */
/* Does nothing on a host without realms. */
int realms_read(struct host *host);
__u32 realms_vrf_of(const struct host *host, __u32 ifindex);
/* Is the device in the address's realm? An address in no realm has every device outside a VRF. */
bool realms_include(const struct host *host, unsigned int address, __u32 ifindex);

/* driver.c */
/* `changed` is called with the host, and a message for driver_notified_device() or NULL. */
int driver_open(struct host *host, struct event_base *loop, netlink_reader *changed);
__u32 driver_notified_device(const struct nlmsghdr *message);
void driver_close(struct host *host);
int driver_read(struct host *host, __u32 ifindex, struct device_facts *facts);
/* Returns the device that the VLAN in a link message runs over, or 0. */
__u32 driver_vlan_parent(const struct nlmsghdr *message);
int driver_find_vlans(struct host *host);

/* ipsec.c */
int ipsec_open(struct host *host, struct event_base *loop);
void ipsec_close(struct ipsec *ipsec);
/* Reads the policies again if they may have changed, and returns whether it did. */
bool ipsec_refresh(struct ipsec *ipsec);
/* Might a policy apply to UDP from `from` to `to`, or with NULL to anywhere? */
bool ipsec_covers(const struct ipsec *ipsec, const struct ip *from, const struct ip *to);

/* route.c */
struct route {
	struct ip via; /* the gateway, or the destination itself */
	__u32 ifindex;
	__u32 mtu;	      /* 0 for the device's */
	enum hop_state state; /* READY, NO_ROUTE, LOCAL, FORBIDDEN, or NO_XDP if it encapsulates */
};

struct route route_look_up(struct host *host, unsigned int address, const struct ip *to);

/* neighbour.c */
struct neighbour_key {
	struct ip ip;
	__u32 ifindex;
};

struct neighbour {
	struct neighbour_key key;
	__u8 mac[6];
	bool known;
	bool deleted;		 /* by someone else, and not yet revived */
	unsigned int generation; /* of the sweep that last read it */
	struct next_hop *hops;	 /* that lead through it; it lives while there are any */
	UT_hash_handle hh;
};

struct neighbour *neighbour_find(const struct host *host, const struct neighbour_key *key);
struct neighbour *neighbour_add(struct host *host, const struct neighbour_key *key);
void neighbour_remove(struct host *host, struct neighbour *neighbour);
/* Reads the kernel's entry and keeps it fresh; `insist` revives a dead one. True if it changed. */
bool neighbour_refresh(struct host *host, struct neighbour *neighbour, bool insist);
/* The neighbour that a notification is about, if we follow it. */
struct neighbour *neighbour_named_by(const struct host *host, const struct nlmsghdr *message);

/* next_hop.c */
int next_hops_open(struct host *host, struct event_base *loop);
void next_hops_close(struct host *host);
void next_hops_follow_neighbour(struct host *host, struct neighbour *neighbour);
void next_hops_revive_neighbours(struct host *host);
void next_hops_follow_devices(struct host *host);
void next_hops_invalidate_routes(struct host *host);
void next_hops_drop_idle(struct host *host);
