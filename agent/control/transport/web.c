/* SPDX-License-Identifier: BSD-2-Clause */
/* To the transport, a head, a body and a WebSocket frame are each one request, with its own turn.
 */
#include "control/transport/web.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "control/transport/http.h"
#include "control/transport/websocket.h"

#define JSON  "application/json"
#define CLOSE "Connection: close\r\n"

struct web_client {
	const struct web_site *site;
	const struct web_route *route;
	struct websocket *websocket; /* NULL until the connection is upgraded */

	/* These describe the POST whose head has been read. */
	size_t body_length; /* 0 while a head is due */
	const char *type;
	bool is_last;
};

/* A refusal ends the connection, since what follows may be a body that was not read. */
__attribute__((format(printf, 4, 5))) static void refuse(const struct request *request,
							 const char *status, const char *fields,
							 const char *format, ...)
{
	char reason[256];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(reason, sizeof(reason), format, arguments);
	va_end(arguments);
	log_seldom(LOG_WARNING, "refused an HTTP request from %s: %s", ip_string(request->source),
		   reason);
	http_send_head(request->connection, status, "text/plain", fields, strlen(reason) + 1);
	connection_send(request->connection, span_of(reason));
	connection_send(request->connection, SPAN("\n"));
	connection_finish(request->connection);
}

static void upgrade(struct web_client *client, const struct request *request,
		    const struct http_head *head)
{
	const struct web_route *route = client->site->routes;
	struct span version, key;

	while (route->path && !http_field_lists(head, "Sec-WebSocket-Protocol", route->subprotocol))
		route++;
	http_field(head, "Sec-WebSocket-Version", &version);
	http_field(head, "Sec-WebSocket-Key", &key);

	if (!span_is(version, "13")) {
		refuse(request, "426 Upgrade Required", "Sec-WebSocket-Version: 13\r\n" CLOSE,
		       "only version 13 of WebSocket is spoken");
	} else if (key.length != WEBSOCKET_KEY_LENGTH) {
		refuse(request, "400 Bad Request", CLOSE,
		       "Sec-WebSocket-Key must be 16 bytes in base64");
	} else if (!route->path) {
		refuse(request, "400 Bad Request", CLOSE, "ask for the WebSocket subprotocol %s",
		       client->site->routes->subprotocol);
	} else {
		client->websocket =
			websocket_open(request->connection, key.data, route, client->site->context);
		if (!client->websocket)
			refuse(request, "503 Service Unavailable", CLOSE, "out of memory");
	}
}

static void expect_body(struct web_client *client, const struct request *request,
			const struct http_head *head)
{
	const struct web_site *site = client->site;
	const struct web_route *route = site->routes;
	struct span type, digits, coding;
	uint64_t length = 0;
	int rc = http_field(head, "Content-Length", &digits) == 1
			 ? span_to_number(digits, MESSAGE_MAX, &length)
			 : -EINVAL;

	while (route->path && strcmp(route->path, head->path) != 0)
		route++;
	http_field(head, "Content-Type", &type);
	type = span_trim(span_cut(&type, ';'));

	if (!route->path) {
		refuse(request, "404 Not Found", CLOSE, "no such path; POST to %s",
		       site->routes->path);
	} else if (!span_is(head->method, "POST")) {
		refuse(request, "405 Method Not Allowed", "Allow: POST\r\n" CLOSE, "use POST");
	} else if (!span_is_like(type, site->type) && !span_is_like(type, JSON)) {
		/* A page in a browser can send neither type to another site unasked. */
		refuse(request, "415 Unsupported Media Type", CLOSE,
		       "Content-Type must be %s or " JSON, site->type);
	} else if (rc == -ERANGE) {
		refuse(request, "413 Content Too Large", CLOSE, "the body is over %d bytes",
		       MESSAGE_MAX);
	} else if (rc || !length || http_field(head, "Transfer-Encoding", &coding)) {
		refuse(request, "411 Length Required", CLOSE,
		       "send a body with one Content-Length, and no Transfer-Encoding");
	} else {
		client->route = route;
		client->body_length = length;
		client->type = span_is_like(type, JSON) ? JSON : site->type;
		client->is_last = head->is_1_0 || http_field_lists(head, "Connection", "close");
		if (!head->is_1_0 && http_field_lists(head, "Expect", "100-continue"))
			connection_send(request->connection, SPAN("HTTP/1.1 100 Continue\r\n\r\n"));
	}
}

static void serve_head(struct web_client *client, const struct request *request)
{
	struct http_head head;

	if (request->text.length > HTTP_HEAD_MAX)
		refuse(request, "431 Request Header Fields Too Large", CLOSE,
		       "the head is over %d bytes", HTTP_HEAD_MAX);
	else if (!http_frame_head(client, request->text, 0) || http_read_head(request->text, &head))
		refuse(request, "400 Bad Request", CLOSE, "this is not a whole HTTP/1 request");
	else if (span_is(head.method, "GET") && http_field_lists(&head, "Upgrade", "websocket"))
		upgrade(client, request, &head);
	else
		expect_body(client, request, &head);
}

static void serve_body(struct web_client *client, const struct request *request)
{
	struct span reply;

	if (request->text.length < client->body_length) {
		refuse(request, "400 Bad Request", CLOSE,
		       "the body is shorter than Content-Length");
		return;
	}
	client->body_length = 0;
	reply = request_serve(request, client->route->service, client->site->context);
	if (!reply.length) {
		refuse(request, "400 Bad Request", CLOSE,
		       "the body must begin with a cookie and a space");
		return;
	}
	http_send_head(request->connection, "200 OK", client->type, client->is_last ? CLOSE : "",
		       reply.length);
	connection_send(request->connection, reply);
	if (client->is_last)
		connection_finish(request->connection);
}

/* NOLINTNEXTLINE(readability-non-const-parameter): struct service sets the type. */
size_t web_serve(void *context, const struct request *request, char *reply, size_t size)
{
	struct web_client *client = context;

	(void)reply;
	(void)size;
	if (client->websocket)
		websocket_serve(client->websocket, request);
	else if (client->body_length)
		serve_body(client, request);
	else if (span_trim(request->text).length)
		serve_head(client, request);
	return 0;
}

static size_t frame(void *context, struct span input, size_t seen)
{
	const struct web_client *client = context;
	size_t length;

	if (client->websocket)
		return websocket_frame(input);
	if (client->body_length)
		return input.length < client->body_length ? 0 : client->body_length;
	length = http_frame_head(context, input, seen);
	return length ?: input.length > HTTP_HEAD_MAX ? input.length : 0;
}

static void *open_client(void *site, struct connection *connection)
{
	struct web_client *client = calloc(1, sizeof(*client));

	(void)connection;
	if (client)
		client->site = site;
	return client;
}

static void close_client(void *context)
{
	struct web_client *client = context;

	websocket_close(client->websocket);
	free(client);
}

const struct stream_rules web_rules = {
	.frame = frame,
	.request_max = WEBSOCKET_HEADER_MAX + MESSAGE_MAX,
	.clients_max = MESSAGE_CLIENTS_MAX,
	.open = open_client,
	.close = close_client,
};
