/* SPDX-License-Identifier: BSD-2-Clause */
#include <utlist.h>

#include "control/api/internal.h"
#include "control/api/view.h"
#include "forward/names.h"
#include "observe/guard.h"
#include "observe/metrics.h"
#include "observe/refusals.h"
#include "store/store.h"

static void view_interface(struct view *view, const struct datapath *datapath,
			   const struct interface *interface)
{
	const char *why;
	enum xdp_mode mode = datapath_interface_mode(datapath, interface, &why);

	view_open_object(view, NULL);
	view_word(view, "name", interface->name);
	view_ip(view, "address", &interface->local);
	view_ip(view, "advertised", &interface->advertised);
	view_flag(view, "present", datapath_has_address(datapath, interface));
	view_word(view, "realm", interface->realm[0] ? interface->realm : NULL);
	view_word(view, "device", datapath_device_name(datapath, interface));
	view_word(view, "mode", xdp_mode_name(mode));
	view_word(view, "why", why);
	view_close_object(view);
}

static void add_datapath(struct view *view, struct datapath *datapath)
{
	const struct datapath_options *options = datapath_options(datapath);
	struct datapath_totals totals;

	datapath_totals(datapath, &totals);
	view_count(view, "flows", totals.flows);
	view_open_object(view, "ports");
	view_count(view, "min", options->port_min);
	view_count(view, "max", options->port_max);
	view_count(view, "total", ports_total_count(datapath_ports(datapath)));
	view_count(view, "free", ports_free_count(datapath_ports(datapath)));
	view_close_object(view);
	view_open_array(view, "interfaces");
	for (size_t i = 0; i < options->interface_count; i++)
		view_interface(view, datapath, &options->interfaces[i]);
	view_close_array(view);
	view_open_object(view, "forwarded");
	view_tally(view, "fast", &totals.fast);
	view_tally(view, "socket", &totals.socket);
	view_tally(view, "tcp", &totals.tcp);
	view_close_object(view);
	view_open_object(view, "drops");
	for (enum reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++)
		view_count(view, reason_name(reason), totals.drops[reason]);
	view_close_object(view);
	view_count(view, "events_lost", totals.events_lost);
	view_word(view, "pin_dir", options->pin_dir);
}

static void add_redis(struct view *view, const struct store *store)
{
	struct store_figures figures = store_figures(store);

	if (!figures.redis.configured) {
		view_null(view, "redis");
		return;
	}
	view_open_object(view, "redis");
	view_flag(view, "connected", figures.redis.connected);
	view_count(view, "backlog", figures.redis.backlog);
	view_count(view, "errors", figures.redis.errors);
	view_close_object(view);
}

static void add_clients(struct view *view, const struct api *api)
{
	const struct client *client;
	size_t connected = 0, subscribed = 0, capturing = 0;

	DL_FOREACH(api->clients, client) {
		connected++;
		subscribed += client->subscription != NULL;
		capturing += client->captured != NULL;
	}
	view_open_object(view, "clients");
	view_count(view, "connected", connected);
	view_count(view, "subscribed", subscribed);
	view_count(view, "capturing", capturing);
	view_close_object(view);
}

int api_status(struct client *client, const struct api_request *request, struct view *result,
	       struct error *err)
{
	const struct api *api = client->api;
	const struct control_services *services = api->services;
	const struct call_counters *counters = calls_counters(services->calls);
	bool ready = !health_check(services->observer, err);

	(void)request;
	view_word(result, "version", LATCHD_VERSION);
	view_count(result, "pid", (__u64)getpid());
	view_since(result, "uptime_s", (__s64)api->started);
	view_flag(result, "ready", ready);
	view_word(result, "not_ready_why", ready ? NULL : err->text);
	view_flag(result, "draining", calls_are_draining(services->calls));
	view_word(result, "latch", latch_policy_name(calls_options(services->calls)->policy));
	view_count(result, "calls", counters->live);
	view_count(result, "unguarded_calls", guard_count_missing(services->observer));
	view_count(result, "standby_calls", counters->foreign);
	view_count(result, "created_calls", counters->created);
	view_count(result, "restored_calls", counters->restored);
	view_count(result, "rejected_calls", counters->rejected);
	view_count(result, "refused_requests", refusals_of(services->observer)->refused);
	view_count(result, "warned_requests", refusals_of(services->observer)->warned);
	add_datapath(result, services->datapath);
	add_redis(result, services->store);
	add_clients(result, api);
	return 0;
}
