/* SPDX-License-Identifier: BSD-2-Clause */
/* Relay ports, handed out as even/odd pairs: hard to guess, and the last freed is reused last. */
#pragma once

#include "table/table.h"

struct event_base;
struct host;
struct ports;

/* What happens above this folder when a pair changes hands. Each is given the pair's RTP flow. */
struct ports_listener {
	/* Prepares for a pair that a call is to have. Returns 0 or -ENOMEM. */
	int (*open)(void *context, flow_id id, bool tcp);
	/*
	 * Binds its sockets, or returns the errno and binds none. It may be asked again,
	 * and then closes the ones that it had.
	 */
	int (*bind)(void *context, flow_id id);
	/* Undoes both. */
	void (*close)(void *context, flow_id id);
	void *context;
};

int ports_open(struct event_base *loop, const struct datapath_options *options, struct table *table,
	       struct host *host, const struct ports_listener *listener, struct ports **ports,
	       struct error *err);

/* Frees the rows of an adopted table that no call has reclaimed. Returns how many pairs. */
size_t ports_free_unclaimed(struct ports *ports);

/* Closes every pair's sockets, and leaves the rows as they are. */
void ports_close(struct ports *ports);

/* The RTP flow is `flow`, on `port`; the RTCP flow is `flow + 1`, on `port + 1`. */
struct port_pair {
	struct ip local;
	struct ip advertised;
	char realm[REALM_NAME_SIZE];
	flow_id flow; /* differs from one start to the next: never store it */
	__u16 port;   /* 0: no pair */
	bool tcp;     /* a TCP listener on `port`, in place of the two UDP sockets */
};

struct port_request {
	struct span interface;	      /* its name; empty or unknown: the first one's */
	int family;		      /* wished for; one that the interface lacks gives the other */
	const struct port_pair *near; /* if set, its address and no other */
	bool tcp;
	void *owner; /* what ports_owner() will return */
};

/* Does an interface have this name? "pool" also names "pool:1" and "pool:2". */
bool ports_has_interface(const struct ports *ports, struct span name);

/* Do two names, of which either may be empty or unknown, come to the same? */
bool ports_same_interface(const struct ports *ports, struct span one, struct span other);

/* Is the way to `ip` by the interface's own device? It asks the kernel. */
bool ports_face(struct ports *ports, const struct interface *interface, const struct ip *ip);

/* Returns the interface that ports_take() would choose for this name and family. */
const struct interface *ports_interface(const struct ports *ports, struct span name, int family);

/*
 * Binds a pair, whose flows begin as FLOW_IDLE with nothing inherited. Fails with -ENOSPC when the
 * range is used up, -EMFILE when descriptors are, and -EADDRNOTAVAIL when the address is away.
 */
int ports_take(struct ports *ports, const struct port_request *request, struct port_pair *pair,
	       struct error *err);

/*
 * Binds a stored call's pair again, and fills in `pair->flow`. If the adopted table has the flows,
 * they stay as they are. Works while the address is away. -EADDRNOTAVAIL: the address or port is
 * no longer configured; -EADDRINUSE: another call has it.
 */
int ports_reclaim(struct ports *ports, struct port_pair *pair, void *owner, struct error *err);

/* Gives each pair of the address new sockets, since its realm has another device now. */
void ports_bind_again(struct ports *ports, unsigned int address);

/* Frees both flows and clears `pair`. Flows that sent to them must be applied anew first. */
void ports_release(struct ports *ports, struct port_pair *pair);

/* Returns the flow on an allocated port of a local or advertised address, or NO_FLOW. */
flow_id ports_find(const struct ports *ports, const struct endpoint *endpoint);

/* This looks only in one realm, or with "" among the addresses that are in none. */
flow_id ports_find_in(const struct ports *ports, const char *realm,
		      const struct endpoint *endpoint);

/* Returns the `owner` that the flow's pair was taken for; NULL if it is free, or is NO_FLOW. */
void *ports_owner(const struct ports *ports, flow_id id);

/* Returns the address that the flow's party was told to send to. */
struct ip ports_advertised(const struct ports *ports, flow_id id);

/* These count ports, not pairs: over all addresses, and the free ones of one local address. */
size_t ports_free_count(const struct ports *ports);
size_t ports_total_count(const struct ports *ports);
size_t ports_free_on(const struct ports *ports, const struct interface *interface);

/* Is this new descriptor one of the last few, which no call may have? */
bool ports_descriptor_is_spare(int fd);

/* Could a call with one side on such ports be taken now? The errors are those of ports_take(). */
int ports_check(const struct ports *ports, const struct port_request *request, struct error *err);
