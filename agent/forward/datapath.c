/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/datapath.h"

#include <sys/mman.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "crypto/suite.h"
#include "forward/events.h"
#include "forward/route.h"
#include "forward/socket_path.h"
#include "loader/pins.h"
#include "loader/xdp.h"
#include "net/host.h"
#include "ports/ports_internal.h"
#include "table/row.h"

DEFINE_CLEANUP(struct datapath, datapath_close)

/* False if two addresses fall into one slot. With the most addresses, one try in eight works. */
static bool try_address_hash(struct relay_config *config)
{
	arc4random_buf(config->address_mixers, sizeof(config->address_mixers));
	for (__u32 i = 0; i < config->address_count; i++)
		config->address_slots[address_slot(config, &config->addresses[i].ip)] = (__u8)i;
	for (__u32 i = 0; i < config->address_count; i++)
		if (find_address(config, &config->addresses[i].ip) < 0)
			return false;
	return true;
}

static int plan_table(struct datapath *datapath, struct error *err)
{
	const struct datapath_options *options = datapath->options;
	struct relay_config *config = datapath->config;
	__u32 first = options->port_min + options->port_min % 2U;

	if (!first || first >= options->port_max)
		return error_set(
			err, -EINVAL,
			"the ports %u to %u hold no even and odd pair; widen --port-min and --port-max",
			options->port_min, options->port_max);
	config->port_min = first;
	config->port_count = (options->port_max + 1U - first) & ~1U;
	config->salt = arc4random();
	config->networks = options->networks;

	for (size_t i = 0; i < options->interface_count; i++) {
		const struct ip *local = &options->interfaces[i].local;

		if (find_address(config, local) >= 0)
			continue;
		if (config->address_count == MAX_ADDRESSES)
			return error_set(
				err, -E2BIG,
				"--interface names more than %d local addresses; give fewer",
				MAX_ADDRESSES);
		config->addresses[config->address_count++].ip = *local;
		while (!try_address_hash(config))
			;
	}
	datapath->rows = (size_t)config->address_count * config->port_count;
	if (!datapath->rows)
		return error_set(err, -EINVAL, "no address to relay on; give an --interface");
	return 0;
}

static size_t table_size(const struct datapath *datapath)
{
	return table_blocks(datapath->rows) * sizeof(struct flow_block);
}

static int map_plain_table(struct datapath *datapath, struct error *err)
{
	void *blocks = mmap(NULL, table_size(datapath), PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (blocks == MAP_FAILED)
		return error_no_memory(err);
	datapath->blocks = blocks;
	return 0;
}

/* The first write to a page is a fault, or a trap to the hypervisor. Not during an offer. */
static void touch_pages(void *start, size_t size)
{
	for (size_t at = 0; at < size; at += TABLE_PAGE)
		__sync_fetch_and_or((__u32 *)((char *)start + at), 0);
}

static int map_kernel_table(struct datapath *datapath, struct error *err)
{
	int rc = xdp_open(datapath->options, datapath->config, &datapath->xdp, err);

	if (rc)
		return rc;
	datapath->config = xdp_config(datapath->xdp);
	datapath->blocks = xdp_table(datapath->xdp);
	touch_pages(datapath->blocks, table_size(datapath));
	return 0;
}

static int open_table(struct datapath *datapath, struct error *err)
{
	int rc = datapath->options->xdp_mode == XDP_MODE_OFF ? map_plain_table(datapath, err)
							     : map_kernel_table(datapath, err);

	if (rc)
		return rc;
	datapath->table = calloc(datapath->rows, sizeof(*datapath->table));
	if (!datapath->table)
		return error_no_memory(err);
	for (flow_id id = 0; id < datapath->rows; id++) {
		datapath->table[id] = table_flow(datapath->blocks, id);
		if (!datapath->xdp)
			continue;
		row_repair(datapath, id);
		/* Like its other counters, an agent's totals begin at 0. */
		if (!row_is_free(datapath, id))
			row_add_totals(&datapath->table[id], &datapath->ended, -1);
	}
	return 0;
}

static void route_all(struct datapath *datapath)
{
	for (flow_id id = 0; id < datapath->rows; id++)
		if (datapath->ports[id].owner)
			route_flow(datapath, id);
}

static void on_hops(void *context)
{
	route_changed_flows(context);
}

static void on_address(void *context, unsigned int address, bool present)
{
	struct datapath *datapath = context;

	events_tell_address(datapath, &datapath->config->addresses[address].ip, present);
}

int datapath_open(struct event_base *loop, const struct datapath_options *options,
		  struct datapath **result, struct error *err)
{
	auto_with(datapath_close) struct datapath *datapath = calloc(1, sizeof(*datapath));
	const struct host_listener listener = { .on_hops = on_hops,
						.on_address = on_address,
						.context = datapath };
	int rc;

	if (!datapath)
		return error_no_memory(err);
	datapath->loop = loop;
	datapath->options = options;
	datapath->config = &datapath->plain_config;
	suite_start();
	rc = plan_table(datapath, err);
	if (!rc)
		rc = open_table(datapath, err);
	if (!rc)
		rc = host_open(loop, options, datapath->config, &listener, &datapath->host, err);
	if (!rc && datapath->xdp)
		rc = xdp_check(datapath->xdp, datapath->host, err);
	if (!rc && ports_open(datapath))
		rc = error_no_memory(err);
	if (!rc)
		touch_pages(datapath->ports, datapath->rows * sizeof(*datapath->ports));
	if (!rc)
		rc = events_open(datapath, err);
	if (!rc)
		rc = socket_path_open(datapath, err);
	if (!rc)
		*result = take_ptr(datapath);
	return rc;
}

/* One that an earlier run left would go on forwarding what comes to our ports. */
static void unload_earlier_program(const struct datapath_options *options)
{
	struct error why;
	unsigned int found = 0;

	if (options->pin_dir && pins_unload(options->pin_dir, &found, &why))
		log_info("%s", why.text);
	else if (found)
		log_notice("XDP is off: unloaded the program that was pinned in %s",
			   options->pin_dir);
}

int datapath_start(struct datapath *datapath, struct error *err)
{
	size_t freed;
	int rc;

	if (!datapath->xdp) {
		unload_earlier_program(datapath->options);
		/* A call that passes the relay twice was restored before its other half. */
		route_all(datapath);
		return 0;
	}
	freed = ports_free_unclaimed(datapath);
	if (freed)
		log_notice("freed %zu port pairs of the pinned table that belong to no call",
			   freed);
	rc = xdp_attach(datapath->xdp, datapath->loop, datapath->host, err);
	if (rc)
		return rc;
	/* Until now the old program ran, and its events went to the old agent's ring buffer. */
	route_all(datapath);
	events_sweep(datapath);
	return 0;
}

void datapath_unload(struct datapath *datapath)
{
	if (datapath->xdp)
		xdp_unload(datapath->xdp);
}

bool datapath_is_pinned(const struct datapath *datapath)
{
	return datapath->xdp && !xdp_is_unloaded(datapath->xdp);
}

void datapath_close(struct datapath *datapath)
{
	if (!datapath)
		return;
	ports_close(datapath);
	socket_path_close(datapath);
	events_close(datapath);
	host_close(datapath->host);
	if (datapath->xdp)
		xdp_close(datapath->xdp);
	else if (datapath->blocks)
		munmap(datapath->blocks, table_size(datapath));
	free(datapath->table);
	free(datapath);
}

const struct datapath_options *datapath_options(const struct datapath *datapath)
{
	return datapath->options;
}

bool datapath_has_address(const struct datapath *datapath, const struct ip *local)
{
	int address = find_address(datapath->config, local);

	return address >= 0 && host_has_address(datapath->host, (unsigned int)address);
}

enum xdp_mode datapath_address_mode(const struct datapath *datapath, const struct ip *local,
				    const char **why)
{
	int address = find_address(datapath->config, local);
	const char *reason = "XDP is turned off by --xdp-mode";
	enum xdp_mode mode = XDP_MODE_OFF;

	if (datapath->xdp && address >= 0)
		mode = xdp_address_mode(datapath->xdp, (unsigned int)address, &reason);
	if (why)
		*why = reason;
	return mode;
}

struct host *datapath_host(const struct datapath *datapath)
{
	return datapath->host;
}

struct xdp *datapath_xdp(const struct datapath *datapath)
{
	return datapath->xdp;
}

void datapath_totals(struct datapath *datapath, struct datapath_totals *totals)
{
	struct relay_counters fast = { 0 };

	datapath_catch_up(datapath);
	*totals = datapath->ended;
	for (flow_id id = 0; id < datapath->rows; id++) {
		if (!datapath->ports[id].owner)
			continue;
		row_add_totals(&datapath->table[id], totals, +1);
		totals->flows += flow_is_used(&datapath->table[id].cold->state.head.rule);
		totals->tcp_flows += datapath->ports[id].tcp != NULL;
	}
	if (datapath->xdp)
		xdp_counters(datapath->xdp, &fast);
	for (size_t reason = 0; reason < REASON_COUNT; reason++)
		totals->drops[reason] = fast.drops[reason] + datapath->counters.drops[reason];
	totals->events_lost = fast.events_lost + datapath->counters.events_lost;
}
