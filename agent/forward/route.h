/* SPDX-License-Identifier: BSD-2-Clause */
/* Keeps each flow's hop true to its destination, and decides which destinations are valid. */
#pragma once

#include "forward/internal.h"

/* Sets the hop in a snapshot of the flow. */
void route_snapshot(struct datapath *datapath, flow_id id, struct flow_state *state);

/* The same for the flow itself. */
void route_flow(struct datapath *datapath, flow_id id);

/* For each flow whose next hop has changed. */
void route_changed_flows(struct datapath *datapath);

/*
 * Looks again at each forbidden destination. No next hop tells when one stops being this host's, or
 * becomes a relay port, as when the other half of a call that passes twice is read from Redis.
 */
void route_forbidden_flows(struct datapath *datapath);
