/* SPDX-License-Identifier: BSD-2-Clause */
/* Keeps each flow's hop true to its destination, and decides which destinations are valid. */
#pragma once

#include "forward/internal.h"

int route_open(struct datapath *datapath, struct error *err);
void route_close(struct datapath *datapath);

/*
 * Returns why nothing may go to an address that a party has named, by UDP or TCP, as a phrase; or
 * NULL. An address of this host passes here, and is judged when the flow is routed.
 */
const char *route_objection(const struct datapath *datapath, unsigned int address,
			    const struct ip *named, const struct ip *signalled);

/* Returns the hop for a flow that is about to become `flow`, and follows its next hop from now. */
struct hop route_flow(struct datapath *datapath, flow_id id, const struct flow_view *flow);

/* Stops following the flow's next hop. */
void route_forget(struct datapath *datapath, flow_id id);

/* Routes each flow again whose next hop has changed. With many, it takes several turns. */
void route_changed_flows(struct datapath *datapath);

/*
 * Looks again at each forbidden destination. No next hop tells when one stops being this host's, or
 * becomes a relay port, as when the other half of a call that passes twice is read from Redis.
 */
void route_forbidden_flows(struct datapath *datapath);
