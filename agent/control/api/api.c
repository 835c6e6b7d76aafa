/* SPDX-License-Identifier: BSD-2-Clause */
/* The native API: JSON lines on a Unix socket in the run directory. */
#include <limits.h>
#include <stdio.h>
#include <utlist.h>

#include "control/api/internal.h"
#include "control/unix_listener.h"

#define OWNER_AND_GROUP 0660

static void on_call(void *context, struct call *call, enum call_event event)
{
	struct api *api = context;
	struct connection *connection;

	DL_FOREACH(api->connections, connection) {
		if (event == CALL_FREED && connection->listed_next == call)
			connection->listed_next = calls_next(call);
		if (connection->captured == call)
			feed_on_call(connection, call, event);
	}
}

static int api_open(const struct control_services *services, void **state, struct error *err)
{
	auto_free struct api *api = malloc(sizeof(*api));
	char path[PATH_MAX];
	int rc;

	if (!api)
		return error_no_memory(err);
	*api = (struct api){
		.services = services,
		.started = clock_coarse(),
		.call_listener = { .on_call = on_call, .context = api },
		.datapath_listener = { .on_event = feed_on_flow_event, .context = api },
		.subscriber = { .on_event = feed_on_observation, .context = api },
	};
	snprintf(path, sizeof(path), "%s/" API_SOCKET, services->options->run_dir);
	rc = unix_listener_open(services->loop, path, OWNER_AND_GROUP, connection_accept, api,
				&api->listener, err);
	if (rc)
		return rc;
	calls_listen(services->calls, &api->call_listener);
	datapath_listen(services->datapath, &api->datapath_listener);
	events_subscribe(services->observer, &api->subscriber);
	*state = take_ptr(api);
	return 0;
}

static void api_close(void *state)
{
	struct api *api = state;

	while (api->connections)
		connection_close(api->connections);
	events_unsubscribe(api->services->observer, &api->subscriber);
	datapath_unlisten(api->services->datapath, &api->datapath_listener);
	calls_unlisten(api->services->calls, &api->call_listener);
	unix_listener_close(api->listener);
	free(api);
}

const struct control_protocol api_protocol = { api_open, api_close };
