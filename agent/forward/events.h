/* SPDX-License-Identifier: BSD-2-Clause */
/* Brings the events of both paths to the listeners, and notices latches whose event was lost. */
#pragma once

#include "forward/internal.h"

int events_open(struct datapath *datapath, struct error *err);
void events_close(struct datapath *datapath);

/* Tells the listeners now. Only for callers that the event loop called. */
void events_tell(struct datapath *datapath, const struct flow_event *event, const __u8 *payload);

/* Tells them soon, of an event with no payload. */
void events_post(struct datapath *datapath, const struct flow_event *event);
void events_post_latch(struct datapath *datapath, flow_id id, const struct latch *latch);

void events_tell_address(struct datapath *datapath, const struct ip *local, bool present);

/* Tells of each latch in the table that differs from the last one told. */
void events_sweep(struct datapath *datapath);
