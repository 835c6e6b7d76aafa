/* SPDX-License-Identifier: BSD-2-Clause */
/* The life of a row of the table: taken for a call, or adopted from an earlier agent; and freed. */
#pragma once

#include "forward/internal.h"

/* Mends a row that the last agent was writing when it died. */
void row_repair(struct datapath *datapath, flow_id id);

static inline bool row_is_free(const struct datapath *datapath, flow_id id)
{
	return READ_ONCE(datapath->table[id].cold->state.head.rule.kind) == FLOW_FREE;
}

/* Makes it FLOW_IDLE, with nothing of its last call. */
void row_open(struct datapath *datapath, flow_id id);

/* Keeps it as an earlier agent left it. */
void row_adopt(struct datapath *datapath, flow_id id);

void row_close(struct datapath *datapath, flow_id id);

/* Adds what the row has forwarded; or, with a `sign` of -1, takes it away. */
void row_add_totals(const struct flow *row, struct datapath_totals *totals, int sign);

/* Frees what the agent holds for the row, and leaves the row itself alone. */
void row_forget(struct datapath *datapath, flow_id id);
