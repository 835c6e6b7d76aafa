/* SPDX-License-Identifier: BSD-2-Clause */
/* One client of a stream socket: its requests in, its replies out, and the memory that they hold.
 */
#include <event2/buffer.h>
#include <sys/param.h>
#include <utlist.h>

#include "base/log.h"
#include "base/watch.h"
#include "control/transport/internal.h"

#define READ_SIZE   (16 * 1024UL)
#define REPLIES_MAX (256 * 1024UL) /* unread bytes at which a client's requests begin to wait */

/* What was not asked for is left out past the first backlog, or the second when memory is short. */
#define BACKLOG_MAX	  (4UL << 20)
#define SHORT_BACKLOG_MAX (64 * 1024UL)
#define MEMORY_SHORT	  (TRANSPORT_MEMORY_MAX / 4)

struct connection {
	struct server *server;
	void *client; /* the service's context; NULL once that is closed */
	int fd;
	struct ip source;
	struct event *readable, *writable, *deadline;
	struct turn turn;

	char *input;
	size_t input_size;
	struct span unserved; /* within `input` */
	size_t seen;	      /* so much of it is known to be no whole request */
	struct evbuffer *output;

	bool spoken;   /* the client has made a request */
	bool serving;  /* the service is reading `input` */
	bool paused;   /* the service has yet to reply to the last request */
	bool skipping; /* the rest of a request that is too long is still to come */
	bool ended;    /* the client will send no more */
	bool finished; /* no more requests will be served */
	bool deaf;     /* the client will read no more */

	struct connection *prev, *next;
};

static size_t backlog(const struct connection *connection)
{
	return evbuffer_get_length(connection->output);
}

static void free_input(struct connection *connection)
{
	connection->server->transport->held -= connection->input_size;
	free(take_ptr(connection->input));
	connection->input_size = connection->unserved.length = 0;
}

static void stop_sending(struct connection *connection)
{
	connection->deaf = true;
	connection->server->transport->held -= backlog(connection);
	evbuffer_drain(connection->output, backlog(connection));
}

/* Frees the connection's memory now. It is closed in its next turn. */
static void cut_off(struct connection *connection)
{
	stop_sending(connection);
	if (!connection->serving)
		free_input(connection);
	connection_finish(connection);
}

static void hold(struct transports *transport, size_t bytes)
{
	transport->held += bytes;
	while (transport->held > TRANSPORT_MEMORY_MAX) {
		struct connection *each, *largest = NULL;
		struct server *server;
		size_t most = 0;

		LL_FOREACH(transport->servers, server) {
			DL_FOREACH(server->connections, each) {
				size_t size =
					backlog(each) + (each->serving ? 0 : each->input_size);

				if (size > most) {
					most = size;
					largest = each;
				}
			}
		}
		if (!largest)
			return;
		log_seldom(
			LOG_WARNING,
			"control clients hold over %lu MiB of unfinished requests and unread replies; closed the one with most, %zu KiB",
			TRANSPORT_MEMORY_MAX >> 20, most >> 10);
		cut_off(largest);
	}
}

/* `rc` is the outcome of adding `length` bytes to the output. */
static void note_queued(struct connection *connection, int rc, size_t length)
{
	/* With a reply missing, the client would pair each later one with the wrong request. */
	if (rc) {
		cut_off(connection);
		return;
	}
	if (!connection->serving)
		event_add(connection->writable, NULL);
	hold(connection->server->transport, length);
}

void connection_send(struct connection *connection, struct span bytes)
{
	if (!connection->deaf && bytes.length)
		note_queued(connection, evbuffer_add(connection->output, bytes.data, bytes.length),
			    bytes.length);
}

void connection_share(struct connection *connection, struct evbuffer *bytes)
{
	size_t length = evbuffer_get_length(bytes);

	/* A reference costs libevent a kilobyte, so a short message is cheaper to copy. */
	if (length < READ_SIZE)
		connection_send(connection,
				(struct span){ (char *)evbuffer_pullup(bytes, -1), length });
	else if (!connection->deaf)
		note_queued(connection, evbuffer_add_buffer_reference(connection->output, bytes),
			    length);
}

bool connection_has_room(const struct connection *connection, size_t length)
{
	if (connection->server->transport->held > MEMORY_SHORT)
		return backlog(connection) + length < SHORT_BACKLOG_MAX;
	return backlog(connection) < BACKLOG_MAX;
}

void connection_finish(struct connection *connection)
{
	connection->finished = true;
	if (!connection->serving)
		turns_ask(&connection->server->turns, &connection->turn);
}

void connection_pause(struct connection *connection)
{
	connection->paused = true;
}

void connection_resume(struct connection *connection)
{
	connection->paused = false;
	turns_ask(&connection->server->turns, &connection->turn);
}

static bool takes_requests(const struct connection *connection)
{
	return !connection->finished && !connection->paused && backlog(connection) < REPLIES_MAX;
}

size_t frame_line(void *client, struct span input, size_t seen)
{
	const char *end = memchr(input.data + seen, '\n', input.length - seen);

	(void)client;
	return end ? (size_t)(end - input.data) + 1 : 0;
}

/* Reads once, after what is left of the input. The buffer grows to one byte past the limit. */
static void receive(struct connection *connection)
{
	size_t limit = connection->server->service->stream->request_max + 1;
	size_t length = connection->unserved.length, size = connection->input_size;
	ssize_t got;

	if (length && connection->unserved.data != connection->input)
		memmove(connection->input, connection->unserved.data, length);
	if (length == size) {
		size_t wanted = MAX(READ_SIZE, MIN(2 * size, limit));
		char *grown = realloc(connection->input, wanted);

		if (!grown) {
			cut_off(connection);
			return;
		}
		connection->input = grown;
		connection->input_size = wanted;
	}
	got = recv(connection->fd, connection->input + length, connection->input_size - length, 0);
	connection->ended = !got || (got < 0 && errno != EAGAIN && errno != EINTR);
	connection->unserved = (struct span){ connection->input, length + (size_t)MAX(got, 0) };
	hold(connection->server->transport, connection->input_size - size);
}

/* Serves the first request. Returns false if it is not whole yet. */
static bool serve(struct connection *connection)
{
	struct server *server = connection->server;
	const struct stream_rules *rules = server->service->stream;
	struct span *unserved = &connection->unserved;
	struct request request = { .text = *unserved,
				   .connection = connection,
				   .transport = server->transport };
	size_t framed;

	if (connection->finished || !unserved->length)
		return false;
	framed = rules->frame(connection->client, *unserved, connection->seen);
	if (framed)
		request.text.length = framed;
	request.too_long = request.text.length > rules->request_max;
	if (!framed && !request.too_long && !connection->ended && !connection->skipping) {
		connection->seen = unserved->length;
		return false;
	}
	unserved->data += request.text.length;
	unserved->length -= request.text.length;
	connection->seen = 0;
	connection->spoken = true;
	DL_DELETE(server->connections, connection);
	DL_APPEND(server->connections, connection);

	if (!connection->skipping) {
		request.source = ip_is_set(&connection->source) ? &connection->source : NULL;
		connection->serving = true;
		connection_send(connection,
				request_serve(&request, server->service, connection->client));
		connection->serving = false;
	}
	connection->skipping = !framed;
	return true;
}

static void flush(struct connection *connection)
{
	int sent;

	if (!backlog(connection))
		return;
	sent = evbuffer_write_atmost(connection->output, connection->fd, REPLIES_MAX);
	if (sent > 0)
		connection->server->transport->held -= (size_t)sent;
	/* A client may hang up without waiting for replies. Its requests still count. */
	else if (errno != EAGAIN && errno != EINTR)
		stop_sending(connection);
}

static void close_client(struct connection *connection)
{
	const struct stream_rules *rules = connection->server->service->stream;

	if (connection->client && rules->close)
		rules->close(connection->client);
	connection->client = NULL;
}

/* A turn reads once, serves one request and writes once. */
static void on_turn(void *context)
{
	struct connection *connection = context;
	const struct stream_rules *rules = connection->server->service->stream;
	bool more;

	if (takes_requests(connection) && !serve(connection)) {
		receive(connection);
		serve(connection);
	}
	if (connection->ended && !connection->unserved.length && !connection->paused)
		connection->finished = true;
	if (connection->finished || !connection->unserved.length)
		free_input(connection);
	if (connection->finished)
		close_client(connection);

	flush(connection);
	if (connection->client && rules->drained)
		rules->drained(connection->client);
	if (connection->finished && !backlog(connection)) {
		connection_close(connection);
		return;
	}

	more = takes_requests(connection);
	watch_event(connection->readable, more);
	watch_event(connection->writable, backlog(connection));
	if (more && connection->unserved.length > connection->seen)
		turns_ask(&connection->server->turns, &connection->turn);
}

static void on_event(evutil_socket_t fd, short what, void *context)
{
	struct connection *connection = context;

	(void)fd;
	if (what & EV_TIMEOUT)
		connection_close(connection);
	else if (!connection->turn.prev)
		turns_take(&connection->server->turns, &connection->turn);
}

/* A crowd of silent clients must neither lock the others out nor push out a quiet proxy. */
static void make_room(struct server *server)
{
	struct connection *silent;

	DL_SEARCH_SCALAR(server->connections, silent, spoken, false);
	if (server->connections)
		connection_close(silent ?: server->connections);
}

void connection_open(struct server *server, int fd, const struct ip *source)
{
	const struct stream_rules *rules = server->service->stream;
	struct connection *connection = malloc(sizeof(*connection));
	struct event_base *loop = server->transport->loop;
	struct evbuffer *output = connection ? evbuffer_new() : NULL;

	if (!output) {
		free(connection);
		close(fd);
		return;
	}
	if (server->connection_count >= rules->clients_max && !rules->turn_away)
		make_room(server);
	*connection = (struct connection){
		.server = server,
		.fd = fd,
		.source = *source,
		.readable = event_new(loop, fd, EV_READ | EV_PERSIST, on_event, connection),
		.writable = event_new(loop, fd, EV_WRITE | EV_PERSIST, on_event, connection),
		.deadline = evtimer_new(loop, on_event, connection),
		.turn = { .run = on_turn, .context = connection },
		.output = output,
	};
	DL_APPEND(server->connections, connection);
	server->connection_count++;

	if (connection->readable && connection->writable && connection->deadline) {
		if (rules->turn_away && server->connection_count > rules->clients_max)
			rules->turn_away(connection);
		else if (rules->open)
			connection->client = rules->open(server->context, connection);
		else
			connection->client = server->context;
	}
	if (!connection->client) {
		flush(connection);
		connection_close(connection);
		return;
	}
	if (rules->lifetime)
		evtimer_add(connection->deadline, &(struct timeval){ .tv_sec = rules->lifetime });
	turns_take(&server->turns, &connection->turn);
}

void connection_close(struct connection *connection)
{
	struct event *events[] = { connection->readable, connection->writable,
				   connection->deadline };
	struct server *server = connection->server;

	stop_sending(connection);
	close_client(connection);
	free_input(connection);
	turns_cancel(&server->turns, &connection->turn);
	DL_DELETE(server->connections, connection);
	server->connection_count--;
	for (size_t i = 0; i < ARRAY_SIZE(events); i++)
		if (events[i])
			event_free(events[i]);
	evbuffer_free(connection->output);
	close(connection->fd);
	free(connection);
}
