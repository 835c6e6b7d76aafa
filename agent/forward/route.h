/* SPDX-License-Identifier: BSD-2-Clause */
/* Keeps each flow's hop true to its destination, and decides which destinations are valid. */
#pragma once

#include "forward/internal.h"

/* Returns the hop for a flow that is about to become `flow`, and follows its next hop from now. */
struct hop route_flow(struct datapath *datapath, flow_id id, const struct flow_view *flow);

/* Stops following the flow's next hop. */
void route_forget(struct datapath *datapath, flow_id id);

/* Routes each flow again whose next hop has changed. */
void route_changed_flows(struct datapath *datapath);

/*
 * Looks again at each forbidden destination. No next hop tells when one stops being this host's, or
 * becomes a relay port, as when the other half of a call that passes twice is read from Redis.
 */
void route_forbidden_flows(struct datapath *datapath);
