/* SPDX-License-Identifier: BSD-2-Clause */
/* Brings the events of both paths to the listeners, and notices latches whose event was lost. */
#pragma once

#include "forward/internal.h"

int events_open(struct datapath *datapath, struct error *err);
void events_close(struct datapath *datapath);

/* Tells the listeners now. Only one whom the event loop called may do so. */
void events_tell(struct datapath *datapath, const struct flow_event *event, const __u8 *payload);

/* Tells them soon, of an event with no payload. */
void events_post(struct datapath *datapath, const struct flow_event *event);

/* Tells them of all that is waiting, posted or in XDP's ring buffer, in order of time. */
void events_deliver(struct datapath *datapath);

/* Is a listener being called? Nothing may catch up meanwhile. */
bool events_are_being_told(const struct datapath *datapath);

/* Returns how many events either path has had no room for. */
__u64 events_lost(const struct datapath *datapath);

void events_tell_address(struct datapath *datapath);

/* Tells of each latch in the table that differs from the last one told. */
void events_sweep(struct datapath *datapath);
