/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The framing of ng over TCP, HTTP and WebSocket, through a real connection. The input is what a
 * client sends. However that is cut into segments, the same bytes must come back.
 */
#include <event2/buffer.h>
#include <sys/param.h>

#include "base/log.h"
#include "control/ng/stream.h"
#include "control/transport/internal.h"
#include "control/transport/web.h"

#define INPUT_MAX 8192 /* all of it fits in the socket's buffer */
#define SEGMENTS  12

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

DEFINE_CLEANUP(struct evbuffer, evbuffer_free)

static size_t echo(void *context, const struct request *request, char *reply, size_t size)
{
	(void)context;
	return (size_t)snprintf(reply, size, "<%.*s>", SPAN_ARGS(request->text));
}

static const struct service with_cookies = { .serve = echo, .has_cookies = true };
static const struct service plain = { .serve = echo };
static const struct service over_http = { .serve = web_serve, .stream = &web_rules };
static const struct web_route routes[] = { { "/ng", "ng", &with_cookies },
					   { "/ng-plain", "ng-plain", &plain },
					   { 0 } };

static struct transports *open_servers(void)
{
	static struct web_site site = { .routes = routes, .type = "ng" };
	static struct ng_stream stream = { .service = &with_cookies };
	static const struct socket_names none;
	struct transports *transport;

	log_level = LOG_ERR;
	if (transport_open(event_base_new(), &(struct transport_options){ 0 }, &transport, NULL) ||
	    transport_listen(transport, &ng_over_tcp, &stream, &none, NULL) ||
	    transport_listen(transport, &over_http, &site, &none, NULL))
		abort();
	return transport;
}

static struct evbuffer *converse(struct server *server, struct span input, size_t segment)
{
	struct evbuffer *replies = evbuffer_new();
	struct ip source = ip_from_v4(1);
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends))
		abort();
	connection_open(server, ends[1], &source);
	for (size_t at = 0; server->connections; at += segment) {
		if (at < input.length)
			send(ends[0], input.data + at, MIN(segment, input.length - at),
			     MSG_NOSIGNAL);
		else
			shutdown(ends[0], SHUT_WR);
		event_base_loop(server->transport->loop, EVLOOP_ONCE | EVLOOP_NONBLOCK);
		while (evbuffer_read(replies, ends[0], -1) > 0)
			;
	}
	close(ends[0]);
	if (server->transport->held)
		abort();
	return replies;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct transports *transport;
	struct span input = { (const char *)data, MIN(size, INPUT_MAX) };

	transport = transport ?: open_servers();
	for (struct server *server = transport->servers; server; server = server->next) {
		auto_with(evbuffer_free) struct evbuffer *whole =
			converse(server, input, INPUT_MAX);
		auto_with(evbuffer_free) struct evbuffer *cut =
			converse(server, input, 1 + input.length / SEGMENTS);

		if (!span_equal((struct span){ (char *)evbuffer_pullup(whole, -1),
					       evbuffer_get_length(whole) },
				(struct span){ (char *)evbuffer_pullup(cut, -1),
					       evbuffer_get_length(cut) }))
			abort();
	}
	return 0;
}
