/* SPDX-License-Identifier: BSD-2-Clause */
/* The native API: JSON lines on a Unix socket in the run directory. */
#include <limits.h>
#include <stdio.h>
#include <utlist.h>

#include "base/log.h"
#include "control/api/internal.h"

static size_t serve(void *context, const struct request *request, char *buffer, size_t size)
{
	struct span line = span_trim(request->text);
	auto_view reply = { 0 };
	struct client *client = context;
	struct error err;

	(void)buffer;
	(void)size;
	if (request->too_long) {
		error_format(&err, "the line is longer than %lu bytes", API_REQUEST_MAX);
		api_refuse(&reply, NULL, -EMSGSIZE, &err);
	} else if (line.length) {
		api_serve(client, line, &reply);
	} else {
		return 0;
	}
	if (!client->lookup)
		api_send(client->connection, &reply);
	return 0;
}

static void turn_away(struct connection *connection)
{
	auto_view reply = { 0 };
	struct error err;

	error_format(&err, "latchd serves %d API clients at a time; close one", API_CLIENTS_MAX);
	log_seldom(LOG_WARNING, "turned an API client away: %s", err.text);
	api_refuse(&reply, NULL, -EUSERS, &err);
	api_send(connection, &reply);
}

static void *client_open(void *context, struct connection *connection)
{
	struct client *client = malloc(sizeof(*client));
	struct api *api = context;

	if (client) {
		*client = (struct client){ .api = api, .connection = connection };
		DL_APPEND(api->clients, client);
	}
	return client;
}

static void client_close(void *context)
{
	struct client *client = context;

	ended_cancel(client);
	feed_stop(client);
	DL_DELETE(client->api->clients, client);
	free(client);
}

static const struct stream_rules lines = {
	.frame = frame_line,
	.request_max = API_REQUEST_MAX + 1, /* with its line feed */
	.clients_max = API_CLIENTS_MAX,
	.turn_away = turn_away,
	.open = client_open,
	.drained = feed_tell_losses,
	.close = client_close,
};

static const struct service service = { .serve = serve, .stream = &lines };

static void on_call(void *context, struct call *call, enum call_event event)
{
	struct api *api = context;
	struct client *client;

	DL_FOREACH(api->clients, client) {
		if (event == CALL_FREED && client->listed_next == call) {
			client->listed_next = calls_next(call);
			client->listed_flows = 0;
		}
		if (client->captured == call)
			feed_on_call(client, call, event);
	}
}

static int api_open(const struct control_services *services, void **state, struct error *err)
{
	struct api *api = malloc(sizeof(*api));
	struct socket_names names = { .count = 1 };
	char path[PATH_MAX];
	int rc;

	if (!api)
		return error_no_memory(err);
	*state = api;
	*api = (struct api){
		.services = services,
		.started = clock_coarse(),
		.call_listener = { .on_call = on_call, .context = api },
		.datapath_listener = { .on_event = feed_on_flow_event, .context = api },
		.subscriber = { .on_event = feed_on_observation, .context = api },
		.archivist = { .on_event = archive_on_observation, .context = api },
	};
	calls_listen(services->calls, &api->call_listener);
	datapath_listen(services->datapath, &api->datapath_listener);
	events_subscribe(services->observer, &api->subscriber);
	events_subscribe(services->observer, &api->archivist);

	snprintf(path, sizeof(path), "%s/" API_SOCKET, services->options->run_dir);
	rc = socket_name_parse(span_of(path), SOCKET_UNIX, 0, names.names, err);
	return rc ?: transport_listen(services->transport, &service, api, &names, err);
}

static void api_close(void *state)
{
	struct api *api = state;

	events_unsubscribe(api->services->observer, &api->archivist);
	events_unsubscribe(api->services->observer, &api->subscriber);
	datapath_unlisten(api->services->datapath, &api->datapath_listener);
	calls_unlisten(api->services->calls, &api->call_listener);
	view_fini(&api->archived);
	free(api);
}

const struct control_protocol api_protocol = { api_open, api_close };
