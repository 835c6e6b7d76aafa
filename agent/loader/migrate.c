/* SPDX-License-Identifier: BSD-2-Clause */
#include "loader/migrate.h"

#include <string.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "flow_sync.h"
#include "loader/table_v1.h"
#include "meter.h"

#define COUNTERS 10

/* A flow that has moved, and what its old row said at the last look. */
struct moved {
	flow_id old;
	__u8 serial;
	__u64 counts[COUNTERS];
	struct drops drops;
};

struct migration {
	struct pinned_table from;
	const struct table_shape *shape; /* of the new table */
	struct flow_table to;
	flow_id *numbers; /* for each old row, the new one or NO_FLOW */
	struct moved *moved;
	size_t count;
};

struct row_copy {
	struct flow_hot hot;
	struct flow_warm warm;
	struct flow_cold cold;
};

DEFINE_CLEANUP(struct migration, migration_close)

/* Copies an old row as it is, but in today's layout. */
static struct flow read_old(const struct pinned_table *from, flow_id id, struct row_copy *copy)
{
	struct flow row = { &copy->hot, &copy->cold }, old;

	if (from->shape.version == 1) {
		copy->warm = (struct flow_warm){ 0 };
		v1_read_row(from->blocks, id, &row);
		return row;
	}
	old = flow_table_row(&(struct flow_table){ .blocks = from->blocks }, id);
	*copy = (struct row_copy){ *old.hot, *flow_warm(&old), *old.cold };
	while (!flow_read(&old, &copy->cold.state))
		;
	return row;
}

/* Lists all that XDP counts in a row, but for its drops. */
static void list_counters(const struct flow *row, struct flow_warm *warm, __u64 *list[COUNTERS])
{
	struct flow_cold *cold = row->cold;

	*list++ = &row->hot->fast.packets;
	*list++ = &row->hot->fast.bytes;
	*list++ = &warm->settled.packets;
	*list++ = &warm->settled.bytes;
	*list++ = &warm->sent.packets;
	*list++ = &warm->sent.bytes;
	*list++ = &cold->withheld.packets;
	*list++ = &cold->withheld.bytes;
	*list++ = (__u64 *)&cold->meter.lost;
	*list = &cold->meter.reordered;
}

/* Returns the place of an old address in the new list, or -1. */
static int new_address(const struct migration *migration, __u8 old)
{
	for (__u32 i = 0; i < migration->shape->address_count; i++)
		if (memcmp(&migration->shape->addresses[i], &migration->from.shape.addresses[old],
			   sizeof(struct shape_address)) == 0)
			return (int)i;
	return -1;
}

static flow_id new_number(const struct migration *migration, flow_id old)
{
	return old < migration->from.shape.rows ? migration->numbers[old] : NO_FLOW;
}

static __u8 *kind_at(const struct migration *migration, flow_id id)
{
	return &flow_table_row(&migration->to, id).cold->state.head.rule.kind;
}

/*
 * Gives new rows to the pairs that are in use, and returns how many flows are left without. A pair
 * keeps its number unless the old table was larger, as only one of version 1 can be.
 */
static size_t number_pairs(struct migration *migration)
{
	const struct pinned_table *from = &migration->from;
	size_t homeless = 0;

	for (flow_id old = 0; old < from->shape.rows; old += 2) {
		flow_id id = old % migration->to.rows;
		struct row_copy copy;
		const struct flow_rule *rule = &read_old(from, old, &copy).cold->state.head.rule;

		migration->numbers[old] = migration->numbers[old + 1] = NO_FLOW;
		if (rule->kind == FLOW_FREE)
			continue;
		if (migration->count == migration->to.rows ||
		    new_address(migration, rule->address) < 0) {
			homeless += 2;
			continue;
		}
		while (*kind_at(migration, id) != FLOW_FREE)
			id = (id + 2) % migration->to.rows;
		*kind_at(migration, id) = FLOW_IDLE;
		migration->numbers[old] = id;
		migration->numbers[old + 1] = id + 1;
		migration->count += 2;
	}
	return homeless;
}

static void move_row(const struct migration *migration, flow_id old, struct moved *moved)
{
	struct flow row = flow_table_row(&migration->to, migration->numbers[old]);
	struct flow_head *head = &row.cold->state.head;
	__u64 *counters[COUNTERS];
	struct row_copy copy;

	read_old(&migration->from, old, &copy);
	*row.hot = copy.hot;
	*row.cold = copy.cold;
	if (migration->from.shape.version > 1)
		*flow_table_allowed(&migration->to, migration->numbers[old]) = *flow_table_allowed(
			&(struct flow_table){ .blocks = migration->from.blocks }, old);
	copy.warm.policer.bucket = new_number(migration, copy.warm.policer.bucket);
	*flow_warm(&row) = copy.warm;
	row.hot->shortcut = (struct shortcut){ 0 };
	head->version = 0;
	head->rule.address = (__u8)new_address(migration, head->rule.address);
	head->rule.peer = new_number(migration, head->rule.peer);
	head->rule.rtcp_peer = new_number(migration, head->rule.rtcp_peer);
	/* The old program follows the streams until the swap, and counts their losses until then.
	 */
	meter_mark_streams(&row, STREAM_GAP);

	*moved = (struct moved){ .old = old,
				 .serial = head->latch.serial,
				 .drops = copy.cold.drops };
	list_counters(&row, flow_warm(&row), counters);
	for (size_t i = 0; i < COUNTERS; i++)
		moved->counts[i] = *counters[i];
}

int migration_begin(struct pinned_table *from, const struct pinned_table *to,
		    struct migration **migration)
{
	auto_with(migration_close) struct migration *fresh = calloc(1, sizeof(*fresh));
	size_t homeless;

	if (!fresh)
		return -ENOMEM;
	*fresh = (struct migration){ .from = *from,
				     .shape = &to->shape,
				     .to = { .blocks = to->blocks, .rows = to->shape.rows },
				     .numbers = calloc(from->shape.rows, sizeof(flow_id)) };
	from->blocks = NULL;
	if (!fresh->numbers)
		return -ENOMEM;
	homeless = number_pairs(fresh);
	fresh->moved = calloc(fresh->count + 1, sizeof(*fresh->moved));
	if (!fresh->moved)
		return -ENOMEM;
	for (flow_id old = 0, done = 0; old < fresh->from.shape.rows; old++)
		if (fresh->numbers[old] != NO_FLOW)
			move_row(fresh, old, &fresh->moved[done++]);

	log_notice("%s: %zu flows move to a new table, %zu have no place in it",
		   fresh->from.shape.version == FLOW_TABLE_VERSION
			   ? "the addresses or the port range have changed"
			   : "the flow table is of an earlier version",
		   fresh->count, homeless);
	*migration = take_ptr(fresh);
	return 0;
}

/* A latch that has changed in the new table too is the later one, and stays. */
static void catch_up_latch(const struct migration *migration, struct flow *row,
			   const struct flow_state *old, __u8 last_serial)
{
	struct flow_state state;
	struct flow peer;

	do {
		while (!flow_read(row, &state))
			;
		if (state.head.latch.serial != last_serial || !flow_is_used(&state.head.rule))
			return;
		state.head.latch = old->head.latch;
		state.head.hop = old->head.hop;
		state.relatch = old->relatch;
		peer = state.head.rule.peer < migration->to.rows
			       ? flow_table_row(&migration->to, state.head.rule.peer)
			       : *row;
	} while (!flow_commit(row, &peer, &state));
}

void migration_catch_up(struct migration *migration)
{
	for (struct moved *moved = migration->moved; moved < migration->moved + migration->count;
	     moved++) {
		struct row_copy copy;
		struct flow old = read_old(&migration->from, moved->old, &copy);
		struct flow row = flow_table_row(&migration->to, migration->numbers[moved->old]);
		__u64 *counted[COUNTERS], *counters[COUNTERS];

		list_counters(&old, &copy.warm, counted);
		list_counters(&row, flow_warm(&row), counters);
		/* After the swap the new program counts too, so idle counters are not touched. */
		for (size_t i = 0; i < COUNTERS; i++) {
			if (*counted[i] != moved->counts[i])
				__sync_fetch_and_add(counters[i], *counted[i] - moved->counts[i]);
			moved->counts[i] = *counted[i];
		}
		for (enum reason reason = 0; reason < REASON_COUNT; reason++) {
			__u64 more = drops_read(&old.cold->drops, reason) -
				     drops_read(&moved->drops, reason);

			if (more)
				drops_add(&row.cold->drops, reason, (__u32)more);
		}
		moved->drops = old.cold->drops;
		if (old.hot->heard > READ_ONCE(row.hot->heard))
			WRITE_ONCE(row.hot->heard, old.hot->heard);
		if (old.cold->state.head.latch.serial != moved->serial)
			catch_up_latch(migration, &row, &old.cold->state, moved->serial);
		moved->serial = old.cold->state.head.latch.serial;
	}
}

void migration_close(struct migration *migration)
{
	if (!migration)
		return;
	pinned_table_close(&migration->from);
	free(migration->numbers);
	free(migration->moved);
	free(migration);
}
