/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/http.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/listener.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "observe/metrics.h"

#define MAX_CONNECTIONS	   32
#define MAX_HEADER_BYTES   8192
#define CONNECTION_SECONDS 10

/*
 * evhttp limits neither how many connections there are nor how long one may dawdle, and they use
 * the descriptors that calls need. So a reference to each is kept here, by which it can be ended.
 */
struct connection {
	struct bufferevent *stream; /* NULL if the slot is free */
	struct event *deadline;
	__u64 began;
};

struct http {
	struct observer *observer;
	struct evhttp *server;
	struct connection connections[MAX_CONNECTIONS];
};

DEFINE_CLEANUP(struct http, http_close)

/* evhttp sees the end of the stream, and lets go of it too. */
static void connection_end(struct connection *connection)
{
	if (!connection->stream)
		return;
	event_del(connection->deadline);
	shutdown(bufferevent_getfd(connection->stream), SHUT_RDWR);
	bufferevent_decref(take_ptr(connection->stream));
}

static void on_deadline(evutil_socket_t fd, short what, void *connection)
{
	(void)fd;
	(void)what;
	connection_end(connection);
}

static void on_closed(struct evhttp_connection *closed, void *context)
{
	struct http *http = context;

	for (size_t i = 0; i < MAX_CONNECTIONS; i++)
		if (http->connections[i].stream == evhttp_connection_get_bufferevent(closed))
			connection_end(&http->connections[i]);
}

/* When all slots are taken the oldest yields, so that idle clients cannot lock a scraper out. */
static struct connection *connection_slot(struct http *http)
{
	struct connection *oldest = http->connections;

	for (struct connection *each = oldest; each < http->connections + MAX_CONNECTIONS; each++) {
		if (!each->stream)
			return each;
		if (each->began < oldest->began)
			oldest = each;
	}
	connection_end(oldest);
	return oldest;
}

static struct bufferevent *on_connection(struct event_base *loop, void *http)
{
	struct connection *connection = connection_slot(http);

	connection->stream = bufferevent_socket_new(loop, -1, BEV_OPT_CLOSE_ON_FREE);
	if (!connection->stream)
		return NULL;
	bufferevent_incref(connection->stream);
	bufferevent_setwatermark(connection->stream, EV_READ, 0, (size_t)2 * MAX_HEADER_BYTES);
	connection->began = clock_precise();
	event_add(connection->deadline, &(struct timeval){ .tv_sec = CONNECTION_SECONDS });
	return connection->stream;
}

static int respond(struct observer *observer, const char *path, struct evbuffer *body)
{
	struct error err;

	if (span_is(span_of(path), "/metrics"))
		return metrics_write(observer, body) < 0 ? HTTP_INTERNAL : HTTP_OK;
	if (!span_is(span_of(path), "/healthz")) {
		evbuffer_add_printf(body, "no such page; try /metrics or /healthz\n");
		return HTTP_NOTFOUND;
	}
	if (health_check(observer, &err) < 0) {
		evbuffer_add_printf(body, "%s\n", err.text);
		return HTTP_SERVUNAVAIL;
	}
	evbuffer_add_printf(body, "ok\n");
	return HTTP_OK;
}

static void on_request(struct evhttp_request *request, void *context)
{
	struct http *http = context;
	struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
	struct evbuffer *body = evhttp_request_get_output_buffer(request);
	const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
	int status = respond(http->observer, path, body);

	if (evhttp_request_get_command(request) == EVHTTP_REQ_HEAD)
		evbuffer_drain(body, evbuffer_get_length(body));
	evhttp_connection_set_closecb(evhttp_request_get_connection(request), on_closed, http);
	evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
	evhttp_add_header(headers, "Connection", "close");
	evhttp_send_reply(request, status, NULL, NULL);
}

static void on_rested(evutil_socket_t fd, short what, void *listener)
{
	(void)fd;
	(void)what;
	evconnlistener_enable(listener);
}

/* Out of descriptors, the connection stays queued, and the loop would spin on it. */
static void on_accept_failed(struct evconnlistener *listener, void *server)
{
	(void)server;
	log_seldom(LOG_WARNING, "--listen-http: cannot accept a connection: %m");
	if (event_base_once(evconnlistener_get_base(listener), -1, EV_TIMEOUT, on_rested, listener,
			    &(struct timeval){ .tv_sec = 1 }) == 0)
		evconnlistener_disable(listener);
}

static int listen_on(struct event_base *loop, struct evhttp *server, const struct endpoint *address,
		     struct error *err)
{
	union socket_address local;
	socklen_t length = endpoint_to_socket(address, &local);
	struct evconnlistener *listener = evconnlistener_new_bind(
		loop, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE,
		2 * MAX_CONNECTIONS, &local.any, (int)length);

	if (!listener)
		return error_set(
			err, -errno,
			"--listen-http %s: %m; give a free port on an address of this host",
			endpoint_string(address));
	if (!evhttp_bind_listener(server, listener)) {
		evconnlistener_free(listener);
		return error_no_memory(err);
	}
	evconnlistener_set_error_cb(listener, on_accept_failed);
	return 0;
}

int http_open(struct event_base *loop, struct observer *observer, const struct endpoint *address,
	      struct http **http, struct error *err)
{
	auto_with(http_close) struct http *made = calloc(1, sizeof(*made));

	if (!made)
		return error_no_memory(err);
	made->observer = observer;
	made->server = evhttp_new(loop);
	if (!made->server)
		return error_no_memory(err);
	for (size_t i = 0; i < MAX_CONNECTIONS; i++) {
		struct connection *connection = &made->connections[i];

		connection->deadline = evtimer_new(loop, on_deadline, connection);
		if (!connection->deadline)
			return error_no_memory(err);
	}
	evhttp_set_allowed_methods(made->server, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
	evhttp_set_max_headers_size(made->server, MAX_HEADER_BYTES);
	evhttp_set_max_body_size(made->server, 0);
	evhttp_set_bevcb(made->server, on_connection, made);
	evhttp_set_gencb(made->server, on_request, made);

	int result = listen_on(loop, made->server, address, err);

	if (result < 0)
		return result;
	*http = take_ptr(made);
	return 0;
}

void http_close(struct http *http)
{
	if (!http)
		return;
	if (http->server)
		evhttp_free(http->server);
	for (size_t i = 0; i < MAX_CONNECTIONS; i++) {
		connection_end(&http->connections[i]);
		if (http->connections[i].deadline)
			event_free(http->connections[i].deadline);
	}
	free(http);
}
