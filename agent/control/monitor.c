/* SPDX-License-Identifier: BSD-2-Clause */
/* --listen-http: /metrics and /healthz, one request to a connection. It takes no commands. */
#include <event2/buffer.h>
#include <event2/http.h>
#include <stdio.h>

#include "base/cleanup.h"
#include "control/control.h"
#include "observe/metrics.h"

DEFINE_CLEANUP(struct evbuffer, evbuffer_free)
DEFINE_CLEANUP(struct evhttp_uri, evhttp_uri_free)

/* A request ends at its first empty line, since GET and HEAD have no body. */
static size_t frame_head(struct span input, size_t seen)
{
	for (size_t end = seen; (end = frame_line(input, end));) {
		size_t last = end - 1;

		if (last && input.data[last - 1] == '\r')
			last--;
		if (last && input.data[last - 1] == '\n')
			return end;
	}
	return 0;
}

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

static size_t serve(void *observer, const struct request *request, char *reply, size_t size)
{
	struct span head = span_trim(request->text), line = span_cut(&head, '\n');
	struct span method = span_word(&line), target = span_word(&line);
	struct span version = span_word(&line);
	auto_with(evbuffer_free) struct evbuffer *body = evbuffer_new();
	auto_with(evhttp_uri_free) struct evhttp_uri *uri = NULL;
	const char *status;
	int length;

	connection_finish(request->connection);
	if (!body)
		return 0;
	if (!request->too_long && span_skip(&version, "HTTP/1.") && !span_copy(reply, size, target))
		uri = evhttp_uri_parse_with_flags(reply, EVHTTP_URI_NONCONFORMANT);
	if (!uri)
		status = "400 Bad Request";
	else if (!span_is(method, "GET") && !span_is(method, "HEAD"))
		status = "501 Not Implemented";
	else
		status = respond(observer, span_of(evhttp_uri_get_path(uri)), body);

	length = snprintf(reply, size,
			  "HTTP/1.1 %s\r\n"
			  "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
			  "Content-Length: %zu\r\n"
			  "Connection: close\r\n\r\n",
			  status, evbuffer_get_length(body));
	connection_send(request->connection, (struct span){ reply, (size_t)length });
	if (!span_is(method, "HEAD"))
		connection_share(request->connection, body);
	return 0;
}

static int monitor_open(const struct control_services *services, void **state, struct error *err)
{
	static const struct stream_rules rules = {
		.frame = frame_head,
		.request_max = 8192,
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
