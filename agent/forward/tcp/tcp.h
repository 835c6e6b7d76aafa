/* SPDX-License-Identifier: BSD-2-Clause */
/* TCP media (RFC 4145): a listener on the flow's port, and the two parties' connections spliced. */
#pragma once

#include "forward/internal.h"

int tcp_open(struct datapath *datapath, flow_id id);

/* Listens on the port, whose address may be away. Returns the errno of socket() or bind(). */
int tcp_bind(struct datapath *datapath, flow_id id);

/* These three do nothing for a UDP flow. The first comes after row_apply(). */
void tcp_apply(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
	       enum exchange exchange);

/* Counts the party as heard when it last took bytes, which a slow one does long after. */
void tcp_catch_up(struct datapath *datapath, flow_id id);

void tcp_close(struct datapath *datapath, flow_id id);
