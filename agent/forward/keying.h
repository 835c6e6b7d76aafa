/* SPDX-License-Identifier: BSD-2-Clause */
/* Gives a flow its DTLS: says who may shake hands, and puts the keys that result to use. */
#pragma once

#include "forward/internal.h"

int keying_open(struct datapath *datapath, struct error *err);
void keying_close(struct datapath *datapath);

/* Takes the flow's DTLS terms. It comes last in flow_apply(), since it judges by the new row. */
void keying_apply(struct datapath *datapath, flow_id id, const struct flow_terms *terms);
void keying_clear(struct datapath *datapath, flow_id id);

/* On a DTLS flow it wants DTLS, and STUN unless there is ICE to answer that. */
bool keying_wants(const struct datapath *datapath, const struct received *received);
/* Returns why the datagram was refused, if it was. */
enum reason keying_receive(struct datapath *datapath, const struct received *received);

/* Has a DTLS client that lacks keys send its hello to where the party's media would go. */
void keying_dial(struct datapath *datapath, flow_id id);
