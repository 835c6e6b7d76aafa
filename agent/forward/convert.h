/* SPDX-License-Identifier: BSD-2-Clause */
/* Flows on which SRTP ends: their keys, and what becomes of their packets on the socket path. */
#pragma once

#include "forward/internal.h"
#include "loader/srtp_maps.h"

/* `shared` is what XDP works with. If it is empty, the contexts are plain memory. */
int convert_open(struct datapath *datapath, struct srtp_table shared, struct error *err);

/* Comes once every call has been restored, and wipes the keys that none of them has. */
void convert_start(struct datapath *datapath);

/* Lets go of every flow, and leaves its keys with XDP. It comes before the ports are closed. */
void convert_close(struct datapath *datapath);

/* Takes the protection from `terms`, and adds what it calls for to the settings of the row. */
void convert_set(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
		 enum exchange exchange, struct row_settings *settings);

/* The flow has ended, so its keys are wiped. */
void convert_clear(struct datapath *datapath, flow_id id);

void convert_save(const struct datapath *datapath, flow_id id, struct saved_srtp *saved);
void convert_restore(struct datapath *datapath, flow_id id, const struct saved_srtp *saved);

bool convert_ends_srtp(const struct datapath *datapath, flow_id id);

/* Checks and decrypts into `received->plain`. Returns why the packet is refused, or REASON_NONE. */
enum reason convert_unprotect(struct datapath *datapath, struct received *received,
			      bool moves_latch);

/* Fills in `received->sent` for its way out. Returns why it must not be sent, or REASON_NONE. */
enum reason convert_protect(struct datapath *datapath, struct received *received);

/* As srtp_flow_payload_type(). */
int convert_payload_type(const struct datapath *datapath, flow_id id, __u32 ssrc);

/* Why SRTP keeps the media from one flow to another out of XDP, as a phrase; or NULL. */
const char *convert_obstacle(const struct datapath *datapath, flow_id from, flow_id to);
