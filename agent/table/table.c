/* SPDX-License-Identifier: BSD-2-Clause */
#include "table/table.h"

#include <sys/mman.h>

#include "base/cleanup.h"
#include "loader/xdp.h"
#include "table/internal.h"
#include "table/plan.h"

DEFINE_CLEANUP(struct table, table_close)

static size_t blocks_size(const struct table *table)
{
	return table->shared.rows / BLOCK_FLOWS * sizeof(struct flow_block);
}

/* With XDP off, the rows and the port index are one mapping. */
static size_t plain_size(const struct table *table)
{
	return blocks_size(table) + table->config->address_count * sizeof(struct port_index);
}

/* The first write to a page is a fault, or a trap to the hypervisor, which no offer should pay. */
static void touch_pages(void *start, size_t size)
{
	for (size_t at = 0; at < size; at += TABLE_PAGE)
		__sync_fetch_and_or((__u32 *)((char *)start + at), 0);
}

static int map_blocks(struct table *table, const struct datapath_options *options,
		      struct error *err)
{
	int rc;

	if (options->xdp_mode == XDP_MODE_OFF) {
		void *memory;

		table->shared.rows = rows_needed(table->config);
		memory = mmap(NULL, plain_size(table), PROT_READ | PROT_WRITE,
			      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
		if (memory == MAP_FAILED)
			return error_no_memory(err);
		table->shared.blocks = memory;
		table->shared.ports = memory + blocks_size(table);
		return 0;
	}
	rc = xdp_open(&(struct xdp_options){ .mode = options->xdp_mode,
					     .pin_dir = options->pin_dir,
					     .srtp_by_socket = options->srtp_by_socket },
		      table->config, &table->xdp, err);
	if (rc)
		return rc;
	table->config = xdp_config(table->xdp);
	table->sweeps = xdp_sweeps(table->xdp);
	table->shared = xdp_table(table->xdp);
	touch_pages(table->shared.blocks, blocks_size(table));
	return 0;
}

static bool is_free(const struct table *table, flow_id id)
{
	return row_rule(table, id)->kind == FLOW_FREE;
}

static void name_pair(struct table *table, flow_id id, unsigned int address, __u16 port)
{
	for (flow_id each = id; each <= id + 1; each++) {
		table->rows[each].address = (__u8)address;
		table->rows[each].port = (__u16)(port + each - id);
	}
}

static void index_pair(struct table *table, flow_id id, flow_id entry)
{
	port_index_set(&table->shared.ports[table->rows[id].address], table->rows[id].port, entry);
}

/* Enters a pair that an earlier agent left in the port index. Returns false if the pair is free. */
static bool inherit_pair(struct table *table, flow_id id)
{
	const struct flow_rule *rule = row_rule(table, id);

	row_repair(table, id);
	row_repair(table, id + 1);
	if (is_free(table, id) && is_free(table, id + 1))
		return false;
	/* Like its other counters, an agent's totals begin at 0. */
	for (flow_id each = id; each <= id + 1; each++) {
		if (!is_free(table, each)) {
			row_add_totals(table, each, &table->ended, -1);
			peers_join(table, each);
		}
	}
	if (id != likely_row(table->config, rule->address, rule->port))
		table->config->rows_are_likely = false;
	name_pair(table, id, rule->address, rule->port);
	index_pair(table, id, id);
	return true;
}

int table_open(const struct datapath_options *options, const struct table_listener *listener,
	       struct table **result, struct error *err)
{
	auto_with(table_close) struct table *table = calloc(1, sizeof(*table));
	int rc;

	if (!table)
		return error_no_memory(err);
	table->listener = *listener;
	table->config = &table->plain_config;
	table->sweeps = &table->plain_sweeps;
	table->options = options;
	rc = plan_config(options, table->config, table->addresses, err);
	if (rc)
		return rc;
	rc = map_blocks(table, options, err);
	if (rc)
		return rc;
	table->rows = table_parallel_array(table, 1, sizeof(*table->rows));
	if (!table->rows)
		return error_no_memory(err);

	for (flow_id id = 0; id < table->shared.rows; id++)
		table->rows[id].senders = NO_FLOW;
	table->config->rows_are_likely = !rows_are_scarce(table->config);
	for (flow_id id = 0; id < table->shared.rows; id += 2)
		table->free_count += !table->xdp || !inherit_pair(table, id);
	*result = take_ptr(table);
	return 0;
}

void table_close(struct table *table)
{
	if (!table)
		return;
	if (table->xdp)
		xdp_close(table->xdp);
	else if (table->shared.blocks)
		munmap(table->shared.blocks, plain_size(table));
	free(table->rows);
	free(table);
}

struct xdp *table_xdp(const struct table *table)
{
	return table->xdp;
}

struct relay_config *table_config(const struct table *table)
{
	return table->config;
}

unsigned int table_address_of(const struct table *table, const struct interface *interface)
{
	return table->addresses[interface - table->options->interfaces];
}

size_t table_size(const struct table *table)
{
	return table->shared.rows;
}

void *table_parallel_array(const struct table *table, size_t rows_each, size_t element_size)
{
	size_t count = table->shared.rows / rows_each;
	void *array = calloc(count, element_size);

	if (array)
		touch_pages(array, count * element_size);
	return array;
}

flow_id table_reserve_pair(struct table *table, unsigned int address, __u16 port)
{
	flow_id id = port_index_find(&table->shared.ports[address], port);

	if (id == NO_FLOW && table->free_count) {
		id = likely_row(table->config, address, port);
		while (table->rows[id].port)
			id = (id + 2) % table->shared.rows;
		table->free_count--;
		name_pair(table, id, address, port);
	}
	return id;
}

size_t table_free_pairs(const struct table *table)
{
	return table->free_count;
}

void table_use_pair(struct table *table, flow_id id)
{
	for (flow_id each = id; each <= id + 1; each++) {
		if (is_free(table, each))
			row_open(table, each);
		else
			row_adopt(table, each);
	}
	index_pair(table, id, id);
}

void table_release_pair(struct table *table, flow_id id)
{
	index_pair(table, id, NO_FLOW);
	table->free_count++;
	row_close_pair(table, id);
	table->rows[id].port = 0;
}

bool table_is_unclaimed_pair(const struct table *table, flow_id id)
{
	return id % 2 == 0 && !table->rows[id].in_use &&
	       !(is_free(table, id) && is_free(table, id + 1));
}

bool table_is_in_use(const struct table *table, flow_id id)
{
	return id < table->shared.rows && table->rows[id].in_use;
}

flow_id table_find(const struct table *table, unsigned int address, __u16 port)
{
	flow_id id = port_index_find(&table->shared.ports[address], port);

	return table_is_in_use(table, id) ? id : NO_FLOW;
}

static struct relay_counters fast_counters(const struct table *table)
{
	struct relay_counters counters = { 0 };

	if (table->xdp)
		xdp_counters(table->xdp, &counters);
	return counters;
}

void table_totals(const struct table *table, struct datapath_totals *totals)
{
	struct relay_counters fast = fast_counters(table);

	*totals = table->ended;
	table_for_each(table, id) {
		row_add_totals(table, id, totals, +1);
		totals->flows += flow_is_used(row_rule(table, id));
	}
	for (size_t reason = 0; reason < REASON_COUNT; reason++)
		totals->drops[reason] = fast.drops[reason] + table->counters.drops[reason];
	totals->events_lost = fast.events_lost;
	totals->copies_lost = fast.copies_lost;
}

__u64 table_events_lost(const struct table *table)
{
	return fast_counters(table).events_lost;
}
