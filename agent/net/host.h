/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The host's devices, addresses, routes and neighbours, followed over netlink. Needs no privilege.
 */
#pragma once

#include "base/error.h"
#include "base/ip.h"
#include "net/xdp_mode.h"
#include "relay_config.h"

struct device;
struct event_base;
struct host;
struct next_hop;

struct host_options {
	enum xdp_mode xdp_mode;
	bool standby; /* the addresses need not be on this host yet */
};

/* Called from the event loop, never from within a function of this header. */
struct host_listener {
	/* Some next hops have a new value. Changes that come together are told once. */
	void (*on_hops)(void *context);
	/* config->addresses[address] came to this host, or left it. */
	void (*on_address)(void *context, unsigned int address, bool present);
	/* Its realm's device was made anew, or changed its VRF, so its sockets are of no use. */
	void (*on_realm)(void *context, unsigned int address);
	void *context;
};

/*
 * Keeps `device` current in each of config->addresses, whose `ip` the caller has filled. Fails if
 * an address is not on this host, unless options->standby, or it is a realm's and some other
 * address is here. `config` must outlive the host.
 */
int host_open(struct event_base *loop, const struct host_options *options,
	      struct relay_config *config, const struct host_listener *listener, struct host **host,
	      struct error *err);
void host_close(struct host *host);

bool host_has_address(const struct host *host, unsigned int address);

/* Is this any address of this host that lies in the realm of config->addresses[address]? */
bool host_is_local(const struct host *host, unsigned int address, const struct ip *ip);

/* How the sockets of an address keep to its realm. This is compared as bytes. */
struct confinement {
	__u16 is_realm;
	/*
	 * A socket that is bound to a device never sees what comes by another, and so cannot count
	 * it. But twins and VRFs need that, and so does IPv6, to which any less is a mere wish.
	 */
	__u16 needs_binding;
	__u32 ifindex; /* 0 while the realm's device is gone */
};

struct confinement host_confinement(const struct host *host, unsigned int address);

/* Binds a new socket to the realm's device, if it is a realm. -ENODEV while the device is gone. */
int confinement_bind(const struct confinement *realm, int fd);

/* May the address send to `to` without leaving its realm? For a realm, it asks the kernel. */
bool host_stays_in_realm(struct host *host, unsigned int address, const struct ip *to);

/* Does the route from config->addresses[address] to `to` leave by that address's own device? */
bool host_faces(struct host *host, unsigned int address, const struct ip *to);

/*
 * The next hop from config->addresses[address] to `to`, kept current until it is put back. The
 * first get looks up the route and starts neighbour discovery; later ones share the entry. NULL
 * when memory runs out.
 */
struct next_hop *next_hop_get(struct host *host, unsigned int address, const struct ip *to);
void next_hop_put(struct host *host, struct next_hop *next_hop);

/* Its state is READY, NO_NEIGHBOUR, NO_ROUTE, NO_XDP, LOCAL, or FORBIDDEN for a broadcast. */
const struct hop *next_hop_value(const struct next_hop *next_hop);

/*
 * Why the fast path cannot use this hop from that mode, naming the device.
 * NULL if nothing is in the way, or if the state of the hop says it all.
 */
const char *next_hop_obstacle(const struct next_hop *next_hop, enum xdp_mode from);

/* The name of the device that has config->addresses[address]; NULL while none has. */
const char *host_device_name(const struct host *host, unsigned int address);

/* The device itself, as device.h describes it. */
const struct device *host_device(const struct host *host, unsigned int address);

/* Has `changed` called from the event loop when a device, or the place of an address, changes. */
void host_watch_devices(struct host *host, void (*changed)(void *context), void *context);

/* Reads the relay addresses' devices at once. Listeners hear of changes from the event loop. */
void host_reread_devices(struct host *host);

/* The device has lost packets that XDP gave it. Withholds those hop_abilities for a while. */
void host_distrust_device(struct host *host, __u32 ifindex, __u8 abilities);
