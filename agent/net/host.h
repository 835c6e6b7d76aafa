/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The host's devices, addresses, routes and neighbours, followed over netlink. Needs no privilege.
 */
#pragma once

#include "forward/datapath.h"

struct next_hop;

/* Called from the event loop, never from within a function of this header. */
struct host_listener {
	/* Some next hops have a new value. Changes that come together are told once. */
	void (*on_hops)(void *context);
	/* config->addresses[address] came to this host, or left it. */
	void (*on_address)(void *context, unsigned int address, bool present);
	void *context;
};

/*
 * Keeps `device` current in each of config->addresses, whose `ip` the caller has filled. Fails if
 * an address is not on this host, unless options->standby. `config` must outlive the host.
 */
int host_open(struct event_base *loop, const struct datapath_options *options,
	      struct relay_config *config, const struct host_listener *listener, struct host **host,
	      struct error *err);
void host_close(struct host *host);

bool host_has_address(const struct host *host, unsigned int address);

/* Is this any address of this host, a relay address or not? */
bool host_is_local(const struct host *host, const struct ip *ip);

/* Does the route from config->addresses[address] to `to` leave by that address's own device? */
bool host_faces(struct host *host, unsigned int address, const struct ip *to);

/*
 * The way from config->addresses[address] to `to`, kept current until it is put back. The first
 * get looks up the route and starts neighbour discovery; later ones share the entry. NULL when
 * memory runs out.
 */
struct next_hop *next_hop_get(struct host *host, unsigned int address, const struct ip *to);
void next_hop_put(struct host *host, struct next_hop *next_hop);

/* Its state is READY, NO_NEIGHBOUR, NO_ROUTE, NO_XDP, LOCAL, or FORBIDDEN for a broadcast. */
const struct hop *next_hop_value(const struct next_hop *next_hop);

/* Why XDP cannot send this way from native or generic mode, naming the device; or NULL. */
const char *next_hop_obstacle(const struct next_hop *next_hop, enum xdp_mode from);

/* The name of the device that has config->addresses[address]; NULL while none has. */
const char *host_device_name(const struct host *host, unsigned int address);
