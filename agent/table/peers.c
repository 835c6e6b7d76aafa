/* SPDX-License-Identifier: BSD-2-Clause */
/* Which flows send to which, and what each owes its peer's count. include/sent.h has the idea. */
#include "sent.h"
#include "table/internal.h"
#include "table/row.h"

/*
 * On x86, flow_enter() has no barrier, so its mark may wait in a store buffer while its CPU reads
 * the old rule. It waits only for one cache line, and any interrupt or exit flushes it.
 */
#define STORE_DELAY (2 * MICROSECOND)

static bool is_busy(const struct flow *flow)
{
	return READ_ONCE(flow->hot->shortcut.busy);
}

void peers_await_xdp(const struct table *table, flow_id id, __u64 stored)
{
	__u64 waited;

	/* Such a flow has never accepted a packet, and accepts none now. */
	if (!(row_rule(table, id)->flags & FLOW_SIGNALLED) && !row_heard(table, id))
		return;
	do
		waited = clock_precise() - stored;
	while (waited < STORE_DELAY || (is_busy(row_flow(table, id)) && waited < XDP_PATIENCE));
	fence();
}

static struct tally tally_now(const struct tally *tally)
{
	struct tally now = { READ_ONCE(tally->packets), READ_ONCE(tally->bytes) };

	fence();
	return now;
}

/* A packet that is settled at once adds to two tallies, and must be seen in both or in neither. */
static struct tally owed_by(const struct flow *flow)
{
	for (__u64 deadline = 0;;) {
		struct tally settled = tally_now(&flow_warm(flow)->settled), fast, again;
		bool busy = is_busy(flow);

		fence();
		fast = tally_now(&flow->hot->fast);
		again = tally_now(&flow_warm(flow)->settled);
		if (busy || again.packets != settled.packets || again.bytes != settled.bytes) {
			deadline = deadline ?: clock_precise() + XDP_PATIENCE;
			if (clock_precise() < deadline)
				continue;
		}
		return (struct tally){ fast.packets + flow->cold->socket.packets - settled.packets,
				       fast.bytes + flow->cold->socket.bytes - settled.bytes };
	}
}

#define for_each_sender(table, id, sender)                                    \
	for (flow_id sender = (table)->rows[id].senders; (sender) != NO_FLOW; \
	     (sender) = (table)->rows[sender].next_sender)

struct tally peers_sent(const struct table *table, flow_id id)
{
	struct tally sent = tally_now(&flow_warm(row_flow(table, id))->sent);

	for_each_sender(table, id, sender) {
		struct tally owed = owed_by(row_flow(table, sender));

		sent.packets += owed.packets;
		sent.bytes += owed.bytes;
	}
	return sent;
}

static void pay(struct table *table, flow_id id, flow_id peer)
{
	const struct flow *flow = row_flow(table, id);
	struct tally owed = owed_by(flow);

	tally_add_shared(&flow_warm(flow)->settled, owed.packets, owed.bytes);
	if (peer < table->shared.rows)
		tally_add_shared(&flow_warm(row_flow(table, peer))->sent, owed.packets, owed.bytes);
}

void peers_settle(struct table *table, flow_id id)
{
	pay(table, id, row_rule(table, id)->peer);
}

static void leave_senders(struct table *table, flow_id id)
{
	if (!row_has_peer(table, id))
		return;

	flow_id *link = &table->rows[row_rule(table, id)->peer].senders;

	while (*link != NO_FLOW && *link != id)
		link = &table->rows[*link].next_sender;
	if (*link == id)
		*link = table->rows[id].next_sender;
}

/* Media flows throughout, and goes on if the agent dies at any point. */
void peers_part(struct table *table, flow_id id)
{
	struct flow_state state;

	if (row_has_peer(table, id)) {
		do {
			row_snapshot(table, id, &state);
			state.head.rule.flags |= FLOW_PARTING;
		} while (!row_store(table, id, &state));
		peers_await_xdp(table, id, clock_precise());
	}
	leave_senders(table, id);
	peers_settle(table, id);
}

void peers_join(struct table *table, flow_id id)
{
	if (!row_has_peer(table, id))
		return;

	struct row *peer = &table->rows[row_rule(table, id)->peer];

	table->rows[id].next_sender = peer->senders;
	peer->senders = id;
}

static void forget_peer(struct table *table, flow_id id)
{
	struct flow_state state;

	do {
		row_snapshot(table, id, &state);
		state.head.rule.flags &= ~FLOW_PARTING;
		state.head.rule.peer = state.head.rule.rtcp_peer = NO_FLOW;
	} while (!row_store(table, id, &state));
}

/*
 * All the rules change first, so that the flows share one wait. The pair pays its debts before that
 * too, or an agent that died in the wait would leave them unpaid.
 */
void peers_free_pair(struct table *table, flow_id first)
{
	flow_id peers[2];
	__u64 freed;

	for (flow_id id = first; id <= first + 1; id++)
		for_each_sender(table, id, sender)
			forget_peer(table, sender);
	for (flow_id id = first; id <= first + 1; id++) {
		peers[id - first] = row_rule(table, id)->peer;
		leave_senders(table, id);
		peers_settle(table, id);
		row_reset(table, id, FLOW_FREE);
	}
	freed = clock_precise();
	for (flow_id id = first; id <= first + 1; id++) {
		for_each_sender(table, id, sender) {
			peers_await_xdp(table, sender, freed);
			pay(table, sender, NO_FLOW);
		}
		table->rows[id].senders = NO_FLOW;
		peers_await_xdp(table, id, freed);
		pay(table, id, peers[id - first]);
	}
}
