/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of ports/ share. */
#pragma once

#include "ports/pool.h"
#include "ports/ports.h"

/* Who has one pair of ports. */
struct holding {
	void *owner;	 /* NULL while the pair is free */
	__u16 interface; /* index into the options' interfaces */
	bool unbound;	 /* it was reclaimed, but has no sockets yet */
};

struct ports {
	const struct datapath_options *options;
	const struct relay_config *config;
	struct table *table;
	struct host *host;
	struct ports_listener listener;
	struct holding *holdings; /* by flow_id / 2 */
	struct pool *pools;	  /* of free pairs, one for each address */
	struct event *bind_again; /* pending while a pair is unbound */
	flow_id next_to_bind;
};

/* These two return an index into the options' interfaces, or -1. */

/* Chooses the best that the request allows; among equals, the emptiest. */
int interface_choose(const struct ports *ports, const struct port_request *request);

/*
 * Finds the one that a stored pair came from, or failing that another with its local address.
 * A pair from before its address was put in a realm goes to that realm, unless there are twins.
 */
int interface_of_pair(const struct datapath_options *options, const struct port_pair *pair);
