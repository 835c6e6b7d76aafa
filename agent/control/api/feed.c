/* SPDX-License-Identifier: BSD-2-Clause */
/* What a client is told unasked: events, and the packets of a call that it captures. */
#include <event2/buffer.h>
#include <openssl/evp.h>
#include <utlist.h>

#include "control/api/internal.h"
#include "control/api/view.h"
#include "forward/flow.h"
#include "forward/names.h"

#define BASE64_SIZE(length) (((length) + 2) / 3 * 4 + 1)

DEFINE_CLEANUP(struct evbuffer, evbuffer_free)
#define auto_line auto_with(evbuffer_free)

/* Returns the object as a line, or NULL. An event is encoded once for all who get it. */
static struct evbuffer *encode(const json_t *object)
{
	auto_free char *text = json_dumps(object, API_JSON_FORMAT);
	auto_line struct evbuffer *line = text ? evbuffer_new() : NULL;
	size_t length;

	if (!line)
		return NULL;
	length = strlen(text);
	text[length++] = '\n';
	return evbuffer_add(line, text, length) ? NULL : take_ptr(line);
}

/* With a reply missing, the client would pair each later one with the wrong request. */
static void send_line(struct connection *connection, struct evbuffer *line)
{
	if (line)
		connection_share(connection, line);
	else
		connection_finish(connection);
}

void api_send(struct connection *connection, const json_t *object)
{
	auto_line struct evbuffer *line = encode(object);

	send_line(connection, line);
}

static json_t *new_event(const char *name, const struct call *call, __u64 time)
{
	json_t *view = json_object();

	view_word(&view, "event", name);
	view_word(&view, "call_id", call ? call->id : NULL);
	view_set(&view, "time", view_time((__s64)time));
	return view;
}

static void send_losses(struct client *client)
{
	auto_json json_t *event = NULL;

	if (!client->events_lost)
		return;
	event = new_event("lost", NULL, clock_precise());
	view_count(&event, "count", client->events_lost);
	client->events_lost = 0;
	api_send(client->connection, event);
}

void feed_tell_losses(void *context)
{
	struct client *client = context;

	if (connection_has_room(client->connection, 0))
		send_losses(client);
}

/* `line` is NULL until some client takes the event, so that those who do not read cost little. */
static bool takes_event(struct client *client, const struct evbuffer *line)
{
	if (!connection_has_room(client->connection, line ? evbuffer_get_length(line) : 0)) {
		client->events_lost++;
		return false;
	}
	send_losses(client);
	return true;
}

static json_t *view_observation(const struct control_services *services,
				const struct observation *seen)
{
	json_t *view = new_event(observation_name(seen->type), seen->call, seen->time);

	if (seen->party) {
		view_word(&view, "tag", seen->party->name);
		view_set(&view, "local", view_endpoint(&seen->local));
		view_set(&view, "source", view_endpoint(&seen->source));
	}
	if (seen->type == OBSERVED_MOVED)
		view_set(&view, "previous", view_endpoint(&seen->previous));
	if (seen->type == OBSERVED_LATCHED || seen->type == OBSERVED_MOVED) {
		view_word(&view, "rank", seen->rank ? rank_name(seen->rank) : NULL);
		view_word(&view, "cause", cause_name(seen->cause));
		view_word(&view, "text", cause_text(seen->cause));
	} else if (seen->type == OBSERVED_REFUSED) {
		view_word(&view, "reason", reason_name(seen->reason));
		view_word(&view, "text", reason_text(seen->reason));
	} else if (seen->type == OBSERVED_DTMF) {
		view_word(&view, "digit", (char[]){ seen->digit, '\0' });
		view_count(&view, "duration_ms", seen->duration_ms);
	} else if (seen->ending) {
		view_word(&view, "ending", seen->ending);
	}
	if (seen->type == OBSERVED_ENDED) {
		if (json_object_update_new(view, view_call(services, seen->call)))
			json_decref(take_ptr(view));
		view_add_flows(&view, services, seen->call);
		view_add_findings(&view, seen->call);
	}
	return view;
}

void feed_on_observation(void *context, const struct observation *observation)
{
	const struct api *api = context;
	struct client *client;
	auto_line struct evbuffer *line = NULL;

	DL_FOREACH(api->clients, client) {
		if (!client->subscription ||
		    !api_text_starts(span_of(observation->call->id),
				     span_of(client->subscription)) ||
		    !takes_event(client, line))
			continue;
		if (!line) {
			auto_json json_t *view = view_observation(api->services, observation);

			line = encode(view);
		}
		send_line(client->connection, line);
	}
}

int api_subscribe(struct client *client, const struct api_request *request, json_t **result,
		  struct error *err)
{
	struct span prefix = api_string(request, KEY_PREFIX);
	char *copy = strdup(prefix.length ? prefix.data : "");

	if (!copy)
		return error_no_memory(err);
	free(client->subscription);
	client->subscription = copy;
	*result = json_object();
	return 0;
}

static json_t *view_packet(const struct call *call, const struct call_flow *flow,
			   const struct flow_event *event, const __u8 *payload)
{
	struct endpoint local = { .ip = flow->ports->local,
				  .port = flow->ports->port + flow->component };
	json_t *view = new_event("packet", call, event->time);
	unsigned char data[BASE64_SIZE(EVENT_PAYLOAD_MAX)];

	EVP_EncodeBlock(data, payload,
			event->copied < EVENT_PAYLOAD_MAX ? event->copied : EVENT_PAYLOAD_MAX);
	view_count(&view, "time_us", (__u64)call_wall_time((__s64)event->time) / MICROSECOND);
	view_set(&view, "source", json_string(endpoint_string(&event->source)));
	view_set(&view, "local", view_endpoint(&local));
	view_count(&view, "ttl", event->ttl);
	view_count(&view, "length", event->length);
	view_word(&view, "dropped", event->detail ? reason_name(event->detail) : NULL);
	view_set(&view, "data", json_string((const char *)data));
	return view;
}

static bool is_captured(const struct api *api, const struct call *call)
{
	const struct client *client;

	DL_FOREACH(api->clients, client)
		if (client->captured == call)
			return true;
	return false;
}

void feed_on_flow_event(void *context, const struct flow_event *event, const __u8 *payload)
{
	const struct api *api = context;
	struct client *client;
	auto_line struct evbuffer *line = NULL;
	const struct call *call = NULL;
	struct call_flow flow;

	if (event->type == EVENT_CAPTURE)
		call = calls_find_by_flow(api->services->calls, event->flow);
	if (!call)
		return;
	/* A flow that was out of use when the capture stopped was not turned off with the rest. */
	if (!is_captured(api, call))
		flow_capture(api->services->datapath, event->flow, false);
	if (!call_find_flow(call, event->flow, &flow))
		return;
	DL_FOREACH(api->clients, client) {
		if (client->captured != call || !takes_event(client, line))
			continue;
		if (!line) {
			auto_json json_t *view = view_packet(call, &flow, event, payload);

			line = encode(view);
		}
		send_line(client->connection, line);
	}
}

static void update_capture(const struct api *api, const struct call *call)
{
	bool wanted = is_captured(api, call);

	call_for_each_flow(call, flow)
		flow_capture(api->services->datapath, flow.id, wanted);
}

static void stop_capture(struct client *client)
{
	const struct call *call = take_ptr(client->captured);

	if (call)
		update_capture(client->api, call);
}

int api_capture(struct client *client, const struct api_request *request, json_t **result,
		struct error *err)
{
	struct call *call;
	int rc = api_need_call(client->api, request, &call, err);

	if (rc)
		return rc;
	if (call->end)
		return error_set(err, -CALL_UNKNOWN, "%.200s: the call has ended", call->id);
	if (client->captured && client->captured != call)
		return error_set(err, -EINVAL,
				 "this connection captures another call; open one for each");
	client->captured = call;
	update_capture(client->api, call);
	*result = json_object();
	view_word(result, "call_id", call->id);
	return 0;
}

void feed_on_call(struct client *client, struct call *call, enum call_event event)
{
	auto_json json_t *end = NULL;

	if (event == CALL_CHANGED)
		update_capture(client->api, call);
	if (event != CALL_ENDED && event != CALL_FREED)
		return;
	stop_capture(client);
	/* This is sent past the backlog's limit too, since the client is waiting for it. */
	send_losses(client);
	end = new_event("capture_ended", call, clock_precise());
	api_send(client->connection, end);
}

void feed_stop(struct client *client)
{
	/* A client that says goodbye gets all that had happened by then. */
	if (client->subscription || client->captured)
		datapath_catch_up(client->api->services->datapath);
	send_losses(client);
	stop_capture(client);
	free(take_ptr(client->subscription));
}
