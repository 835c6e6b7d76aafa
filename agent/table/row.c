/* SPDX-License-Identifier: BSD-2-Clause */
#include "table/row.h"

#include <sched.h>

#include "crypto/keys.h"
#include "flow_sync.h"
#include "meter.h"
#include "net/host.h"

/* XDP holds a claim for well under a microsecond, unless a hypervisor has paused its CPU. */
#define CLAIM_PATIENCE (200 * MILLISECOND)

void row_repair(struct datapath *datapath, flow_id id)
{
	struct flow *row = &datapath->table[id];
	__u32 version = READ_ONCE(row->cold->state.head.version);
	__u64 deadline;

	if (version % VERSION_STEP == 0)
		return;
	deadline = clock_precise() + CLAIM_PATIENCE;
	while (READ_ONCE(row->cold->state.head.version) == version) {
		if (clock_precise() > deadline)
			flow_repair(row);
		sched_yield();
	}
}

void flow_snapshot(const struct datapath *datapath, flow_id id, struct flow_state *state)
{
	while (!flow_read(&datapath->table[id], state))
		;
}

bool flow_store(struct datapath *datapath, flow_id id, const struct flow_state *state)
{
	return flow_commit(&datapath->table[id], flow_peer_row(datapath, id), state);
}

static void reset_state(struct datapath *datapath, flow_id id, enum flow_kind kind)
{
	struct flow *row = &datapath->table[id];
	struct flow_state state = { .head.rule = { .peer = NO_FLOW,
						   .rtcp_peer = NO_FLOW,
						   .port = flow_local(datapath, id).port,
						   .address = (__u8)flow_address(datapath, id),
						   .kind = kind } };

	do
		state.head.version = READ_ONCE(row->cold->state.head.version);
	while (!flow_store(datapath, id, &state));
}

void row_open(struct datapath *datapath, flow_id id)
{
	struct flow *row = &datapath->table[id];

	/* XDP writes none of this while the row is free. */
	row->hot->shortcut.calm = false;
	memset(&row->hot->forwarded, 0, sizeof(*row->hot) - offsetof(struct flow_hot, forwarded));
	memset(row->guard, 0, sizeof(*row->guard));
	memset(&row->cold->socket, 0,
	       offsetof(struct flow_cold, spare) - offsetof(struct flow_cold, socket));

	datapath->ports[id].opened = clock_precise();
	reset_state(datapath, id, FLOW_IDLE);
}

/* A standby's rows hold only what records said, and the records have moved on since it stopped. */
static bool row_is_first_hand(const struct flow *row)
{
	return READ_ONCE(row->cold->state.head.latch.cause) != CAUSE_NONE ||
	       flow_fast_tally(row).packets ||
	       (READ_ONCE(row->hot->meter.flags) & METER_HAS_CURRENT);
}

void row_adopt(struct datapath *datapath, flow_id id)
{
	struct port *port = &datapath->ports[id];

	port->adopted = row_is_first_hand(&datapath->table[id]);
	port->told_serial = READ_ONCE(datapath->table[id].cold->state.head.latch.serial);
	flow_capture(datapath, id, false);
	/* The last agent may have died between a commit and this. */
	flow_void_shortcut(&datapath->table[id]);
}

void row_close(struct datapath *datapath, flow_id id)
{
	struct port *port = &datapath->ports[id];

	row_add_totals(&datapath->table[id], &datapath->ended, +1);
	reset_state(datapath, id, FLOW_FREE);
	row_forget(datapath, id);
	*port = (struct port){ 0 };
}

void row_forget(struct datapath *datapath, flow_id id)
{
	struct port *port = &datapath->ports[id];

	if (port->next_hop)
		next_hop_put(datapath->host, port->next_hop);
	if (port->keys)
		keys_clear(datapath, id);
}

void row_add_totals(const struct flow *row, struct datapath_totals *totals, int sign)
{
	struct tally *socket =
		row->cold->state.head.rule.kind == FLOW_TCP ? &totals->tcp : &totals->socket;
	struct tally fast = flow_fast_tally(row);

	totals->fast.packets += sign * fast.packets;
	totals->fast.bytes += sign * fast.bytes;
	socket->packets += sign * row->cold->socket.packets;
	socket->bytes += sign * row->cold->socket.bytes;
}
