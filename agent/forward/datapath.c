/* SPDX-License-Identifier: BSD-2-Clause */
/* Puts the layers together, and answers what the lower ones ask of forward/. */
#include "base/cleanup.h"
#include "base/log.h"
#include "forward/auth.h"
#include "forward/bundle.h"
#include "forward/convert.h"
#include "forward/events.h"
#include "forward/keying.h"
#include "forward/route.h"
#include "forward/socket_path.h"
#include "forward/tcp/tcp.h"
#include "forward/udp.h"
#include "loader/unload.h"
#include "loader/xdp.h"
#include "net/host.h"

DEFINE_CLEANUP(struct datapath, datapath_close)

static struct hop on_route(void *context, flow_id id, const struct flow_view *flow)
{
	return route_flow(context, id, flow);
}

static void on_event(void *context, const struct flow_event *event)
{
	events_post(context, event);
}

static void on_hops(void *context)
{
	route_changed_flows(context);
}

static void on_address(void *context, unsigned int address, bool present)
{
	struct datapath *datapath = context;
	const struct relay_config *config = table_config(datapath->table);

	if (config->realms[address].name[0])
		log_notice(
			"the realm %s is %s",
			zoned_string(&config->addresses[address].ip, config->realms[address].name),
			present ? "up" : "down");
	events_tell_address(datapath);
}

static void on_realm(void *context, unsigned int address)
{
	ports_bind_again(datapath_ports(context), address);
}

static int open_pair(void *context, flow_id id, bool tcp)
{
	struct datapath *datapath = context;

	flow_prefetch(datapath, id);
	flow_prefetch(datapath, id + 1);
	for (flow_id each = id; each <= id + 1; each++)
		datapath->flows[each] = (struct port){
			.opened = clock_precise(),
			.fd = -1,
			.told_serial = row_view(datapath->table, each).latch.serial,
		};
	return tcp ? tcp_open(datapath, id) : 0;
}

static int bind_pair(void *context, flow_id id)
{
	struct datapath *datapath = context;

	return port_extras(datapath, id)->tcp ? tcp_bind(datapath, id)
					      : udp_bind_pair(datapath, id);
}

static void close_pair(void *context, flow_id id)
{
	struct datapath *datapath = context;

	tcp_close(datapath, id);
	udp_unbind_pair(datapath, id);
	for (flow_id each = id; each <= id + 1; each++) {
		route_forget(datapath, each);
		auth_clear(datapath, each);
		keying_clear(datapath, each);
		convert_clear(datapath, each);
		bundle_clear(datapath, each);
		free(take_ptr(datapath->flows[each].extras));
	}
}

int datapath_open(struct event_base *loop, const struct datapath_options *options,
		  struct datapath **result, struct error *err)
{
	auto_with(datapath_close) struct datapath *datapath = calloc(1, sizeof(*datapath));
	const struct table_listener from_table = { on_route, on_event, datapath };
	const struct ports_listener from_ports = { open_pair, bind_pair, close_pair, datapath };
	const struct host_listener from_host = { .on_hops = on_hops,
						 .on_address = on_address,
						 .on_realm = on_realm,
						 .context = datapath };
	const struct host_options host_options = { .xdp_mode = options->xdp_mode,
						   .standby = options->standby };
	int rc;

	if (!datapath)
		return error_no_memory(err);
	datapath->loop = loop;
	datapath->options = options;
	rc = table_open(options, &from_table, &datapath->table, err);
	if (rc)
		return rc;
	datapath->flows = table_parallel_array(datapath->table, 1, sizeof(*datapath->flows));
	if (!datapath->flows || closer_init(&datapath->closer, loop))
		return error_no_memory(err);
	rc = host_open(loop, &host_options, table_config(datapath->table), &from_host,
		       &datapath->host, err);
	if (!rc && datapath_xdp(datapath))
		rc = xdp_check(datapath_xdp(datapath), datapath->host, err);
	if (!rc)
		rc = ports_open(loop, options, datapath->table, datapath->host, &from_ports,
				&datapath->ports, err);
	rc = rc ?: route_open(datapath, err);
	rc = rc ?: events_open(datapath, err);
	rc = rc ?: convert_open(datapath, xdp_srtp_table(datapath_xdp(datapath)), err);
	rc = rc ?: keying_open(datapath, err);
	rc = rc ?: socket_path_open(datapath, err);
	if (!rc)
		*result = take_ptr(datapath);
	return rc;
}

/* A program that an earlier run left would go on forwarding what comes to our ports. */
static void unload_earlier_program(const struct datapath_options *options)
{
	struct error why;
	unsigned int found = 0;

	if (options->pin_dir && unload_directory(options->pin_dir, &found, &why))
		log_info("%s", why.text);
	else if (found)
		log_notice("XDP is off: unloaded the program that was pinned in %s",
			   options->pin_dir);
}

int datapath_start(struct datapath *datapath, struct error *err)
{
	struct xdp *xdp = datapath_xdp(datapath);

	if (xdp) {
		size_t freed = ports_free_unclaimed(datapath->ports);
		int rc;

		if (freed)
			log_notice(
				"freed %zu port pairs of the pinned table that belong to no call",
				freed);
		rc = xdp_attach(xdp, datapath->loop, datapath->host, err);
		if (rc)
			return rc;
	} else {
		unload_earlier_program(datapath->options);
	}
	udp_follow_modes(datapath);
	convert_start(datapath);
	/* A call that passes the relay twice was restored before its other half. */
	table_for_each(datapath->table, id)
		row_reroute(datapath->table, id);
	/* Until now the old program ran, and its events went to the old agent's ring buffer. */
	if (xdp)
		events_sweep(datapath);
	return 0;
}

int datapath_unload(struct datapath *datapath, struct error *err)
{
	return datapath_xdp(datapath) ? xdp_unload(datapath_xdp(datapath), err) : 0;
}

bool datapath_is_pinned(const struct datapath *datapath)
{
	return datapath_xdp(datapath) && xdp_keep_pinned(datapath_xdp(datapath));
}

void datapath_close(struct datapath *datapath)
{
	if (!datapath)
		return;
	convert_close(datapath);
	ports_close(datapath->ports);
	closer_fini(&datapath->closer);
	keying_close(datapath);
	socket_path_close(datapath);
	events_close(datapath);
	route_close(datapath);
	host_close(datapath->host);
	table_close(datapath->table);
	free(datapath->flows);
	free(datapath);
}

void *datapath_pair_array(const struct datapath *datapath, size_t element_size)
{
	return table_parallel_array(datapath->table, 2, element_size);
}

void datapath_catch_up(struct datapath *datapath)
{
	if (events_are_being_told(datapath))
		return;
	socket_path_take_turn(datapath);
	events_deliver(datapath);
}

const struct datapath_options *datapath_options(const struct datapath *datapath)
{
	return datapath->options;
}

bool datapath_has_address(const struct datapath *datapath, const struct interface *interface)
{
	return host_has_address(datapath->host, table_address_of(datapath->table, interface));
}

const char *datapath_device_name(const struct datapath *datapath, const struct interface *interface)
{
	return host_device_name(datapath->host, table_address_of(datapath->table, interface));
}

enum xdp_mode address_mode(const struct datapath *datapath, unsigned int address, const char **why)
{
	if (datapath_xdp(datapath))
		return xdp_address_mode(datapath_xdp(datapath), address, why);
	*why = "XDP is turned off by --xdp-mode";
	return XDP_MODE_OFF;
}

enum xdp_mode datapath_interface_mode(const struct datapath *datapath,
				      const struct interface *interface, const char **why)
{
	return address_mode(datapath, table_address_of(datapath->table, interface), why);
}

struct host *datapath_host(const struct datapath *datapath)
{
	return datapath->host;
}

struct ports *datapath_ports(const struct datapath *datapath)
{
	return datapath->ports;
}

struct xdp *datapath_xdp(const struct datapath *datapath)
{
	return table_xdp(datapath->table);
}

void datapath_totals(struct datapath *datapath, struct datapath_totals *totals)
{
	datapath_catch_up(datapath);
	table_totals(datapath->table, totals);
	totals->events_lost = events_lost(datapath);
	totals->copies_lost += datapath->copies.lost;
	table_for_each(datapath->table, id)
		totals->tcp_flows += port_extras(datapath, id)->tcp != NULL;
}
