/* SPDX-License-Identifier: BSD-2-Clause */
#include <utlist.h>

#include "control/api/internal.h"
#include "control/api/view.h"
#include "forward/names.h"
#include "observe/guard.h"
#include "observe/metrics.h"
#include "observe/refusals.h"
#include "store/store.h"

static json_t *view_interface(const struct datapath *datapath, const struct interface *interface)
{
	const char *why;
	enum xdp_mode mode = datapath_interface_mode(datapath, interface, &why);
	json_t *view = json_object();

	view_word(&view, "name", interface->name);
	view_set(&view, "address", view_ip(&interface->local));
	view_set(&view, "advertised", view_ip(&interface->advertised));
	view_set(&view, "present", json_boolean(datapath_has_address(datapath, interface)));
	view_word(&view, "realm", interface->realm[0] ? interface->realm : NULL);
	view_word(&view, "device", datapath_device_name(datapath, interface));
	view_word(&view, "mode", xdp_mode_name(mode));
	view_word(&view, "why", why);
	return view;
}

static void add_datapath(json_t **view, struct datapath *datapath)
{
	const struct datapath_options *options = datapath_options(datapath);
	json_t *interfaces = json_array(), *drops = json_object();
	struct datapath_totals totals;

	datapath_totals(datapath, &totals);
	view_count(view, "flows", totals.flows);
	view_set(view, "ports",
		 json_pack("{si si sI sI}", "min", options->port_min, "max", options->port_max,
			   "total", (json_int_t)ports_total_count(datapath_ports(datapath)), "free",
			   (json_int_t)ports_free_count(datapath_ports(datapath))));
	for (size_t i = 0; i < options->interface_count; i++)
		view_append(&interfaces, view_interface(datapath, &options->interfaces[i]));
	view_set(view, "interfaces", interfaces);
	view_set(view, "forwarded",
		 json_pack("{so so so}", "fast", view_tally(&totals.fast), "socket",
			   view_tally(&totals.socket), "tcp", view_tally(&totals.tcp)));
	for (enum reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++)
		view_count(&drops, reason_name(reason), totals.drops[reason]);
	view_set(view, "drops", drops);
	view_count(view, "events_lost", totals.events_lost);
	view_word(view, "pin_dir", options->pin_dir);
}

static json_t *view_redis(const struct store *store)
{
	struct store_figures figures = store_figures(store);

	if (!figures.redis.configured)
		return json_null();
	return json_pack("{sb sI sI}", "connected", figures.redis.connected, "backlog",
			 (json_int_t)figures.redis.backlog, "errors",
			 (json_int_t)figures.redis.errors);
}

static json_t *view_clients(const struct api *api)
{
	const struct client *client;
	int connected = 0, subscribed = 0, capturing = 0;

	DL_FOREACH(api->clients, client) {
		connected++;
		subscribed += client->subscription != NULL;
		capturing += client->captured != NULL;
	}
	return json_pack("{si si si}", "connected", connected, "subscribed", subscribed,
			 "capturing", capturing);
}

int api_status(struct client *client, const struct api_request *request, json_t **result,
	       struct error *err)
{
	const struct api *api = client->api;
	const struct control_services *services = api->services;
	const struct call_counters *counters = calls_counters(services->calls);
	bool ready = !health_check(services->observer, err);

	(void)request;
	*result = json_object();
	view_word(result, "version", LATCHD_VERSION);
	view_count(result, "pid", (__u64)getpid());
	view_set(result, "uptime_s", view_since((__s64)api->started));
	view_set(result, "ready", json_boolean(ready));
	view_word(result, "not_ready_why", ready ? NULL : err->text);
	view_set(result, "draining", json_boolean(calls_are_draining(services->calls)));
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
	view_set(result, "redis", view_redis(services->store));
	view_set(result, "clients", view_clients(api));
	return 0;
}
