/* SPDX-License-Identifier: BSD-2-Clause */
/* Copies of the media that flows forward, in the clear where SRTP ends here. */
#pragma once

#include "forward/datapath.h"

/* It is given each packet that a FLOW_COPIED flow has forwarded. It must not change a call. */
typedef void copy_taker(void *context, const struct flow_event *event, const __u8 *payload);

/* The socket path calls `take` by itself, and copies_collect() does so for XDP. NULL stops both. */
int copies_listen(struct datapath *datapath, copy_taker *take, void *context, struct error *err);

/* Takes up to `most` of the copies that XDP has made so far. Returns true if more are waiting. */
bool copies_collect(struct datapath *datapath, size_t most);

/* Sends a copy to the party of another flow, which must be a plain one. */
void copies_send(struct datapath *datapath, flow_id id, const __u8 *payload, size_t length);

/* Counts copies that were taken, and then could not be kept. */
void copies_count_lost(struct datapath *datapath, __u64 count);
