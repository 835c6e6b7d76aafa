/* SPDX-License-Identifier: BSD-2-Clause */
/* Relay ports, handed out as even/odd pairs: hard to guess, and the last freed is reused last. */
#pragma once

#include "forward/datapath.h"

/* The RTP flow is `flow`, on `port`; the RTCP flow is `flow + 1`, on `port + 1`. */
struct port_pair {
	struct ip local;
	struct ip advertised;
	flow_id flow; /* differs from one start to the next: never store it */
	__u16 port;   /* 0: no pair */
	bool tcp;     /* a TCP listener on `port`, in place of the two UDP sockets */
};

struct port_request {
	struct span interface; /* its name; empty or unknown: the first one's */
	int family;	       /* wished for; one that the interface lacks gives the other */
	const struct ip *near; /* if set, this local address and no other */
	bool tcp;
	void *owner; /* what flow_owner() will return */
};

/* Does an interface have this name? "pool" also names "pool:1" and "pool:2". */
bool ports_has_interface(const struct datapath *datapath, struct span name);

/* Do two names, of which either may be empty or unknown, come to the same? */
bool ports_same_interface(const struct datapath *datapath, struct span one, struct span other);

/* Is the way to `ip` by the interface's own device? It asks the kernel. */
bool ports_face(struct datapath *datapath, const struct interface *interface, const struct ip *ip);

/* The interface that ports_take() would choose for this name and family. */
const struct interface *ports_interface(const struct datapath *datapath, struct span name,
					int family);

/*
 * Binds a pair, whose flows begin as FLOW_IDLE with nothing inherited. Fails with -ENOSPC when the
 * range is used up, -EMFILE when descriptors are, and -EADDRNOTAVAIL when the address is away.
 */
int ports_take(struct datapath *datapath, const struct port_request *request,
	       struct port_pair *pair, struct error *err);

/*
 * Binds a stored call's pair again, and fills in `pair->flow`. If the adopted table has the flows,
 * they stay as they are. Works while the address is away. -EADDRNOTAVAIL: the address or port is
 * no longer configured; -EADDRINUSE: another call or program has it.
 */
int ports_reclaim(struct datapath *datapath, struct port_pair *pair, void *owner,
		  struct error *err);

/* Frees both flows and clears `pair`. Flows that sent to them must be applied anew first. */
void ports_release(struct datapath *datapath, struct port_pair *pair);

/* The flow on an allocated port of a local or advertised address, or NO_FLOW. */
flow_id ports_find(const struct datapath *datapath, const struct endpoint *endpoint);

/* In ports, not pairs, over all addresses. */
size_t ports_free_count(const struct datapath *datapath);
size_t ports_total_count(const struct datapath *datapath);

/* The free ports of one local address. */
size_t ports_free_on(const struct datapath *datapath, const struct ip *local);

/* Could a call have ports now? The errors are those of ports_take(). */
int ports_check(const struct datapath *datapath, struct error *err);
