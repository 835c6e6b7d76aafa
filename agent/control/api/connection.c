/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * One client's lines, in and out. No client can hold up the loop, or make the agent keep more than
 * a request and a backlog for it: while its replies go unread, so do its requests.
 */
#include <event2/buffer.h>
#include <event2/event.h>
#include <utlist.h>

#include "base/log.h"
#include "control/api/internal.h"

#define TURN	    MILLISECOND	   /* then the others get theirs */
#define REPLIES_MAX (256 * 1024UL) /* unread bytes at which requests begin to wait */
#define SEND_SIZE   (64 * 1024UL)

static const struct timeval NEXT_TURN;

void connection_close(struct connection *connection)
{
	struct event *events[] = { connection->readable, connection->writable, connection->resume };

	feed_stop(connection);
	DL_DELETE(connection->api->connections, connection);
	connection->api->connection_count--;
	for (size_t i = 0; i < ARRAY_SIZE(events); i++)
		if (events[i])
			event_free(events[i]);
	if (connection->input)
		evbuffer_free(connection->input);
	if (connection->output)
		evbuffer_free(connection->output);
	close(connection->fd);
	free(connection);
}

void connection_send(struct connection *connection, const json_t *object)
{
	auto_free char *line = json_dumps(object, API_JSON_FORMAT);
	size_t length = line ? strlen(line) : 0;

	if (line)
		line[length++] = '\n';
	/* With a reply missing, the client would pair each later one with the wrong request. */
	if (!line || evbuffer_add(connection->output, line, length))
		shutdown(connection->fd, SHUT_RDWR);
	event_add(connection->writable, NULL);
}

bool connection_has_room(const struct connection *connection)
{
	return evbuffer_get_length(connection->output) < API_BACKLOG_MAX;
}

static void refuse(struct connection *connection, int rc, const struct error *err)
{
	auto_json json_t *reply = api_refusal(NULL, rc, err);

	connection_send(connection, reply);
}

static void flush(struct connection *connection)
{
	struct evbuffer *output = connection->output;

	while (evbuffer_get_length(output) && !connection->deaf) {
		size_t length = evbuffer_get_length(output);
		ssize_t sent;

		length = length < SEND_SIZE ? length : SEND_SIZE;
		sent = send(connection->fd, evbuffer_pullup(output, (ssize_t)length), length,
			    MSG_NOSIGNAL);
		if (sent < 0 && (errno == EAGAIN || errno == EINTR))
			return;
		if (sent < 0)
			connection->deaf = true;
		else
			evbuffer_drain(output, (size_t)sent);
	}
	/* A client may hang up without waiting for replies. Its requests still count. */
	evbuffer_drain(output, evbuffer_get_length(output));
}

static void serve(struct connection *connection, size_t length)
{
	const char *data = (const char *)evbuffer_pullup(connection->input, (ssize_t)length);
	struct span line = span_trim((struct span){ data, data ? length : 0 });
	auto_json json_t *reply = NULL;

	if (!line.length)
		return;
	reply = api_serve(connection, line);
	connection_send(connection, reply);
}

/* Returns false if no whole line is waiting. */
static bool take_line(struct connection *connection)
{
	struct evbuffer *input = connection->input;
	size_t length = evbuffer_get_length(input);
	struct evbuffer_ptr end;
	struct error err;
	bool whole;

	if (!length)
		return false;
	evbuffer_ptr_set(input, &end, connection->searched, EVBUFFER_PTR_SET);
	end = evbuffer_search_eol(input, &end, NULL, EVBUFFER_EOL_LF);
	whole = end.pos >= 0 || connection->finished;
	if (end.pos >= 0)
		length = (size_t)end.pos;

	if (length > API_REQUEST_MAX && !connection->skipping) {
		error_format(&err, "the line is longer than %lu bytes", API_REQUEST_MAX);
		refuse(connection, -EMSGSIZE, &err);
		connection->skipping = true;
	}
	if (!whole && !connection->skipping) {
		connection->searched = length - 1;
		return false;
	}
	if (!connection->skipping)
		serve(connection, length);
	evbuffer_drain(input, length + 1);
	connection->searched = 0;
	connection->skipping = !whole;
	return whole;
}

static bool is_backed_up(const struct connection *connection)
{
	return evbuffer_get_length(connection->output) >= REPLIES_MAX;
}

static void watch(struct event *event, bool on)
{
	if (on)
		event_add(event, NULL);
	else
		event_del(event);
}

static void on_ready(evutil_socket_t socket, short what, void *context)
{
	struct connection *connection = context;
	__u64 deadline = clock_precise() + TURN;
	bool more = true, unsent;

	if (what & EV_READ) {
		int got = evbuffer_read(connection->input, socket, -1);

		connection->finished = !got || (got < 0 && errno != EAGAIN && errno != EINTR);
	}
	while (more && !is_backed_up(connection)) {
		/* With nothing left, the next request must not have to wait for another turn. */
		more = take_line(connection) && evbuffer_get_length(connection->input);
		if (clock_precise() > deadline)
			break;
	}
	if (connection->finished && !more) {
		/* A client that says goodbye gets all that had happened by then. */
		datapath_catch_up(connection->api->services->datapath);
		feed_stop(connection);
	}
	flush(connection);
	feed_tell_losses(connection);

	unsent = evbuffer_get_length(connection->output);
	if (connection->finished && !more && !unsent) {
		connection_close(connection);
		return;
	}
	watch(connection->readable, !more && !connection->finished);
	watch(connection->writable, unsent);
	if (more && !is_backed_up(connection))
		evtimer_add(connection->resume, &NEXT_TURN);
}

void connection_accept(void *context, int fd)
{
	struct connection *connection = malloc(sizeof(*connection));
	struct api *api = context;
	struct event_base *loop = api->services->loop;
	struct error err;

	if (!connection) {
		close(fd);
		return;
	}
	*connection = (struct connection){
		.api = api,
		.fd = fd,
		.readable = event_new(loop, fd, EV_READ | EV_PERSIST, on_ready, connection),
		.writable = event_new(loop, fd, EV_WRITE | EV_PERSIST, on_ready, connection),
		.resume = evtimer_new(loop, on_ready, connection),
		.input = evbuffer_new(),
		.output = evbuffer_new(),
	};
	DL_APPEND(api->connections, connection);
	api->connection_count++;

	if (!connection->readable || !connection->writable || !connection->resume ||
	    !connection->input || !connection->output || event_add(connection->readable, NULL)) {
		connection_close(connection);
	} else if (api->connection_count > API_CLIENTS_MAX) {
		error_format(&err, "latchd serves %d API clients at a time; close one",
			     API_CLIENTS_MAX);
		log_seldom(LOG_WARNING, "turned an API client away: %s", err.text);
		refuse(connection, -EUSERS, &err);
		flush(connection);
		connection_close(connection);
	}
}
