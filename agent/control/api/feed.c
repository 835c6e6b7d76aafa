/* SPDX-License-Identifier: BSD-2-Clause */
/* What a client is told unasked: events, and the packets of a call that it captures. */
#include <openssl/evp.h>
#include <utlist.h>

#include "control/api/internal.h"
#include "control/api/view.h"
#include "forward/flow.h"
#include "forward/names.h"

#define BASE64_SIZE(length) (((length) + 2) / 3 * 4 + 1)

static json_t *new_event(const char *name, const struct call *call, __u64 time)
{
	json_t *view = json_object();

	view_word(&view, "event", name);
	view_word(&view, "call_id", call ? call->id : NULL);
	view_set(&view, "time", view_time((__s64)time));
	return view;
}

static void send_losses(struct connection *connection)
{
	auto_json json_t *event = NULL;

	if (!connection->events_lost)
		return;
	event = new_event("lost", NULL, clock_precise());
	view_count(&event, "count", connection->events_lost);
	connection->events_lost = 0;
	connection_send(connection, event);
}

void feed_tell_losses(struct connection *connection)
{
	if (connection_has_room(connection))
		send_losses(connection);
}

/* Asked before the event is made, so that a client who does not read costs next to nothing. */
static bool takes_event(struct connection *connection)
{
	if (!connection_has_room(connection)) {
		connection->events_lost++;
		return false;
	}
	send_losses(connection);
	return true;
}

static json_t *view_observation(const struct control_services *services,
				const struct observation *seen)
{
	json_t *view = new_event(observation_name(seen->type), seen->call, seen->time);

	if (seen->party) {
		view_word(&view, "tag", seen->party->tag);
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
	} else if (seen->ending) {
		view_word(&view, "ending", seen->ending);
	}
	if (seen->type == OBSERVED_ENDED) {
		if (json_object_update_new(view, view_call(services, seen->call)))
			json_decref(take_ptr(view));
		view_set(&view, "flows", view_flows(services, seen->call));
	}
	return view;
}

void feed_on_observation(void *context, const struct observation *observation)
{
	const struct api *api = context;
	struct connection *connection;
	auto_json json_t *event = NULL;

	DL_FOREACH(api->connections, connection) {
		if (!connection->subscription ||
		    !api_text_starts(span_of(observation->call->id),
				     span_of(connection->subscription)) ||
		    !takes_event(connection))
			continue;
		if (!event)
			event = view_observation(api->services, observation);
		connection_send(connection, event);
	}
}

int api_subscribe(struct connection *connection, const struct api_request *request, json_t **result,
		  struct error *err)
{
	struct span prefix = api_string(request, KEY_PREFIX);
	char *copy = strdup(prefix.length ? prefix.data : "");

	if (!copy)
		return error_no_memory(err);
	free(connection->subscription);
	connection->subscription = copy;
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
	const struct connection *connection;

	DL_FOREACH(api->connections, connection)
		if (connection->captured == call)
			return true;
	return false;
}

void feed_on_flow_event(void *context, const struct flow_event *event, const __u8 *payload)
{
	const struct api *api = context;
	struct connection *connection;
	auto_json json_t *packet = NULL;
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
	DL_FOREACH(api->connections, connection) {
		if (connection->captured != call || !takes_event(connection))
			continue;
		if (!packet)
			packet = view_packet(call, &flow, event, payload);
		connection_send(connection, packet);
	}
}

static void update_capture(const struct api *api, const struct call *call)
{
	bool wanted = is_captured(api, call);

	call_for_each_flow(call, flow)
		flow_capture(api->services->datapath, flow.id, wanted);
}

static void stop_capture(struct connection *connection)
{
	const struct call *call = take_ptr(connection->captured);

	if (call)
		update_capture(connection->api, call);
}

int api_capture(struct connection *connection, const struct api_request *request, json_t **result,
		struct error *err)
{
	struct call *call;
	int rc = api_need_call(connection->api, request, &call, err);

	if (rc)
		return rc;
	if (call->end)
		return error_set(err, -ESRCH, "%.200s: the call has ended", call->id);
	if (connection->captured && connection->captured != call)
		return error_set(err, -EINVAL,
				 "this connection captures another call; open one for each");
	connection->captured = call;
	update_capture(connection->api, call);
	*result = json_object();
	view_word(result, "call_id", call->id);
	return 0;
}

void feed_on_call(struct connection *connection, struct call *call, enum call_event event)
{
	auto_json json_t *end = NULL;

	if (event == CALL_CHANGED)
		update_capture(connection->api, call);
	if (event != CALL_ENDED && event != CALL_FREED)
		return;
	stop_capture(connection);
	/* Past the backlog's limit too, or the client would wait for ever. */
	send_losses(connection);
	end = new_event("capture_ended", call, clock_precise());
	connection_send(connection, end);
}

void feed_stop(struct connection *connection)
{
	stop_capture(connection);
	free(take_ptr(connection->subscription));
}
