/* SPDX-License-Identifier: BSD-2-Clause */
/* Which flows send to which, and what each owes its peer's count. include/sent.h has the idea. */
#include <utlist.h>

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

struct tally peers_sent(const struct table *table, flow_id id)
{
	struct tally sent = tally_now(&flow_warm(row_flow(table, id))->sent);
	const struct row *sender;

	LL_FOREACH2(table->rows[id].senders, sender, next_sender)
	{
		struct tally owed = owed_by(&sender->flow);

		sent.packets += owed.packets;
		sent.bytes += owed.bytes;
	}
	return sent;
}

static void pay(const struct flow *flow, const struct flow *peer)
{
	struct tally owed = owed_by(flow);

	tally_add_shared(&flow_warm(flow)->settled, owed.packets, owed.bytes);
	if (peer)
		tally_add_shared(&flow_warm(peer)->sent, owed.packets, owed.bytes);
}

void peers_settle(struct table *table, flow_id id)
{
	pay(row_flow(table, id), row_peer(table, id));
}

static void leave_senders(struct table *table, flow_id id)
{
	flow_id peer = row_rule(table, id)->peer;

	if (row_peer(table, id) && table->rows[peer].senders)
		LL_DELETE2(table->rows[peer].senders, &table->rows[id], next_sender);
}

/* Media flows throughout, and goes on if the agent dies at any point. */
void peers_part(struct table *table, flow_id id)
{
	struct flow_state state;

	if (row_peer(table, id)) {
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
	if (row_peer(table, id))
		LL_PREPEND2(table->rows[row_rule(table, id)->peer].senders, &table->rows[id],
			    next_sender);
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

#define for_each_sender(table, id, sender)                           \
	for (struct row *sender = (table)->rows[id].senders; sender; \
	     (sender) = (sender)->next_sender)

/*
 * All the rules change first, so that the flows share one wait. The pair pays its debts before that
 * too, or an agent that died in the wait would leave them unpaid.
 */
void peers_free_pair(struct table *table, flow_id first)
{
	const struct flow *peers[2];
	__u64 freed;

	for (flow_id id = first; id <= first + 1; id++)
		for_each_sender(table, id, sender)
			forget_peer(table, (flow_id)(sender - table->rows));
	for (flow_id id = first; id <= first + 1; id++) {
		peers[id - first] = row_peer(table, id);
		leave_senders(table, id);
		peers_settle(table, id);
		row_reset(table, id, FLOW_FREE);
	}
	freed = clock_precise();
	for (flow_id id = first; id <= first + 1; id++) {
		for_each_sender(table, id, sender) {
			peers_await_xdp(table, (flow_id)(sender - table->rows), freed);
			pay(&sender->flow, NULL);
		}
		table->rows[id].senders = NULL;
		peers_await_xdp(table, id, freed);
		pay(row_flow(table, id), peers[id - first]);
	}
}
