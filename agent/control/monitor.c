/* SPDX-License-Identifier: BSD-2-Clause */
/* --listen-http: /metrics and /healthz, one request to a connection. It takes no commands. */
#include <event2/buffer.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "control/control.h"
#include "control/transport/http.h"
#include "observe/metrics.h"

#define NO_COMMANDS "--listen-http takes no commands; --listen-http-ng does"

DEFINE_CLEANUP(struct evbuffer, evbuffer_free)

/* Writes the page, and returns its status. */
static const char *respond(struct observer *observer, struct span path, struct evbuffer *body)
{
	struct error err;

	if (span_is(path, "/metrics"))
		return metrics_write(observer, body) < 0 ? "500 Internal Server Error" : "200 OK";
	if (!span_is(path, "/healthz")) {
		evbuffer_add_printf(body, "no such page; try /metrics or /healthz\n");
		return "404 Not Found";
	}
	if (health_check(observer, &err) < 0) {
		evbuffer_add_printf(body, "%s\n", err.text);
		return "503 Service Unavailable";
	}
	evbuffer_add_printf(body, "ok\n");
	return "200 OK";
}

/* NOLINTNEXTLINE(readability-non-const-parameter): struct service sets the type. */
static size_t serve(void *observer, const struct request *request, char *reply, size_t size)
{
	auto_with(evbuffer_free) struct evbuffer *body = evbuffer_new();
	struct http_head head = { 0 };
	const char *status;

	(void)reply;
	(void)size;
	connection_finish(request->connection);
	if (!body)
		return 0;
	if (request->too_long || http_read_head(request->text, &head)) {
		status = "400 Bad Request";
	} else if ((!span_is(head.method, "GET") && !span_is(head.method, "HEAD")) ||
		   http_field_lists(&head, "Upgrade", "websocket")) {
		/* rtpengine takes commands on this port, so its clients may try. */
		status = "501 Not Implemented";
		evbuffer_add_printf(body, "%s\n", NO_COMMANDS);
		log_seldom(LOG_WARNING, "refused a request from %s: " NO_COMMANDS,
			   ip_string(request->source));
	} else {
		status = respond(observer, span_of(head.path), body);
	}

	http_send_head(request->connection, status, "text/plain; version=0.0.4; charset=utf-8",
		       "Connection: close\r\n", evbuffer_get_length(body));
	if (!span_is(head.method, "HEAD"))
		connection_share(request->connection, body);
	return 0;
}

static int monitor_open(const struct control_services *services, void **state, struct error *err)
{
	static const struct stream_rules rules = {
		.frame = http_frame_head,
		.request_max = HTTP_HEAD_MAX,
		.clients_max = 32,
		.lifetime = 10,
	};
	static const struct service service = {
		.option = "--listen-http",
		.serve = serve,
		.stream = &rules,
	};

	(void)state;
	return transport_listen(services->transport, &service, services->observer,
				&services->options->http, err);
}

const struct control_protocol monitor_protocol = { .open = monitor_open };
