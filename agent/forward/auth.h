/* SPDX-License-Identifier: BSD-2-Clause */
/* Latching by key: gives crypto/ the packets that XDP cannot check, and acts on what it says. */
#pragma once

#include "forward/internal.h"

/* Takes the keys from `terms`, and adds what they call for to the settings of the flow's row. */
void auth_set(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
	      struct row_settings *settings);

/* Latches on an ICE check that came before the answer did. It comes after row_apply(). */
void auth_applied(struct datapath *datapath, flow_id id);

/* Has the party passed an ICE check from this source lately? */
bool auth_has_checked(const struct datapath *datapath, flow_id id, const struct endpoint *source);

void auth_clear(struct datapath *datapath, flow_id id);

/* These are crypto/'s part of flow_save() and flow_restore(). */
void auth_save(const struct datapath *datapath, flow_id id, struct saved_flow *saved);
void auth_restore(struct datapath *datapath, flow_id id, const struct saved_flow *saved);

enum auth_result {
	AUTH_FAILED,
	AUTH_PROVEN,   /* the party's SRTP, and no replay: put it to traffic_admit() again */
	AUTH_CONSUMED, /* STUN for the relay itself, which has had its latch and its answer */
};

/* Checks a packet whose verdict was VERDICT_CHECK_KEY. The payload stays as it is. */
enum auth_result auth_check(struct datapath *datapath, struct received *received);
