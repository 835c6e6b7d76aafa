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

/* Closes the event, and returns it as a line, or NULL. It is made once for all who get it. */
static struct evbuffer *finish_event(struct view *view)
{
	auto_line struct evbuffer *line = evbuffer_new();

	view_close_line(view);
	if (!line || view->failed || evbuffer_add(line, view->data, view->length))
		return NULL;
	return take_ptr(line);
}

/* With a reply missing, the client would pair each later one with the wrong request. */
static void send_line(struct connection *connection, struct evbuffer *line)
{
	if (line)
		connection_share(connection, line);
	else
		connection_finish(connection);
}

void api_send(struct connection *connection, const struct view *line)
{
	if (line->failed)
		connection_finish(connection);
	else
		connection_send(connection, view_text(line));
}

static void begin_event(struct view *view, const char *name, const struct call *call, __u64 time)
{
	view_open_object(view, NULL);
	view_word(view, "event", name);
	view_word(view, "call_id", call ? call->id : NULL);
	view_time(view, "time", (__s64)time);
}

static void send_losses(struct client *client)
{
	auto_view event = { 0 };

	if (!client->events_lost)
		return;
	begin_event(&event, "lost", NULL, clock_precise());
	view_count(&event, "count", client->events_lost);
	view_close_line(&event);
	client->events_lost = 0;
	api_send(client->connection, &event);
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

static void view_observation(struct view *view, const struct control_services *services,
			     const struct observation *seen)
{
	begin_event(view, observation_name(seen->type), seen->call, seen->time);
	if (seen->party) {
		view_word(view, "tag", seen->party->name);
		view_endpoint(view, "local", &seen->local);
		view_endpoint(view, "source", &seen->source);
	}
	if (seen->type == OBSERVED_MOVED)
		view_endpoint(view, "previous", &seen->previous);
	if (seen->type == OBSERVED_LATCHED || seen->type == OBSERVED_MOVED) {
		view_word(view, "rank", seen->rank ? rank_name(seen->rank) : NULL);
		view_word(view, "cause", cause_name(seen->cause));
		view_word(view, "text", cause_text(seen->cause));
	} else if (seen->type == OBSERVED_REFUSED) {
		view_word(view, "reason", reason_name(seen->reason));
		view_word(view, "text", reason_text(seen->reason));
	} else if (seen->type == OBSERVED_DTMF) {
		view_word(view, "digit", (char[]){ seen->digit, '\0' });
		view_count(view, "duration_ms", seen->duration_ms);
	} else if (seen->ending) {
		view_word(view, "ending", seen->ending);
	}
	if (seen->type == OBSERVED_ENDED) {
		view_summary(view, seen->call, seen->finding);
		view_flows(view, services, seen->call);
		view_findings(view, seen->call);
	}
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
			auto_view view = { 0 };

			view_observation(&view, api->services, observation);
			line = finish_event(&view);
		}
		send_line(client->connection, line);
	}
}

int api_subscribe(struct client *client, const struct api_request *request, struct view *result,
		  struct error *err)
{
	struct span prefix = api_string(request, KEY_PREFIX);
	char *copy = strdup(prefix.length ? prefix.data : "");

	(void)result;
	if (!copy)
		return error_no_memory(err);
	free(client->subscription);
	client->subscription = copy;
	return 0;
}

static void view_packet(struct view *view, const struct call *call, const struct call_flow *flow,
			const struct flow_event *event, const __u8 *payload)
{
	struct endpoint local = { .ip = flow->ports->local,
				  .port = flow->ports->port + flow->component };
	unsigned char data[BASE64_SIZE(EVENT_PAYLOAD_MAX)];

	EVP_EncodeBlock(data, payload,
			event->copied < EVENT_PAYLOAD_MAX ? event->copied : EVENT_PAYLOAD_MAX);

	auto_json json_t *base64 = json_string((const char *)data);

	begin_event(view, "packet", call, event->time);
	view_count(view, "time_us", (__u64)call_wall_time((__s64)event->time) / MICROSECOND);
	view_word(view, "source", endpoint_string(&event->source));
	view_endpoint(view, "local", &local);
	view_count(view, "ttl", event->ttl);
	view_count(view, "length", event->length);
	view_word(view, "dropped", event->detail ? reason_name(event->detail) : NULL);
	view_json(view, "data", base64);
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
			auto_view view = { 0 };

			view_packet(&view, call, &flow, event, payload);
			line = finish_event(&view);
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

int api_capture(struct client *client, const struct api_request *request, struct view *result,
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
	view_word(result, "call_id", call->id);
	return 0;
}

void feed_on_call(struct client *client, struct call *call, enum call_event event)
{
	auto_view end = { 0 };

	if (event == CALL_CHANGED)
		update_capture(client->api, call);
	if (event != CALL_ENDED && event != CALL_FREED)
		return;
	stop_capture(client);
	/* This is sent past the backlog's limit too, since the client is waiting for it. */
	send_losses(client);
	begin_event(&end, "capture_ended", call, clock_precise());
	view_close_line(&end);
	api_send(client->connection, &end);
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
