/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Carries requests to the control protocols, and their replies back, over UDP and over Unix and TCP
 * streams. A protocol describes itself in a struct service and never sees a socket.
 *
 * No client can hold up the loop: a connection is served one request at a time, in turn with the
 * others. While its replies go unread, so do its requests.
 */
#pragma once

#include "base/socket_name.h"

/* All connections together hold at most this many bytes. Past it, the largest holder is cut off. */
#define TRANSPORT_MEMORY_MAX (64UL << 20)

/* The limits of a service whose clients send, over a stream, what they might send in datagrams. */
#define MESSAGE_MAX	    65535
#define MESSAGE_CLIENTS_MAX 512

struct connection;
struct evbuffer;
struct event_base;
struct transports; /* the sockets of all services, with the limits and the cache that they share */

struct transport_options {
	__u8 tos;      /* of replies over UDP */
	bool freebind; /* an address may be bound before the host has it */
};

struct request {
	struct span text;
	bool too_long;		       /* `text` is only its start, and the rest is skipped */
	const struct ip *source;       /* NULL on a Unix socket */
	struct connection *connection; /* NULL over UDP */
	struct transports *transport;
};

/* What a service on streams adds. Only `frame` and the two limits are required. */
struct stream_rules {
	/*
	 * Returns the length of the first request in `input`, or 0 if it is not whole yet. The
	 * first `seen` bytes were shown before, so that a search can go on from there.
	 */
	size_t (*frame)(void *client, struct span input, size_t seen);
	size_t request_max;
	size_t clients_max;
	unsigned int lifetime; /* seconds after which a connection is closed; 0 for never */

	/* Tells a client past `clients_max` so. Without it, an idle client makes room. */
	void (*turn_away)(struct connection *connection);
	/* Returns the context for this client's requests, or NULL if memory runs out. */
	void *(*open)(void *context, struct connection *connection);
	/* The client has read some of its backlog. */
	void (*drained)(void *client);
	/* The client has made its last request. This is the last chance to send to it. */
	void (*close)(void *client);
};

struct service {
	const char *option; /* names its sockets in an error; may be NULL */

	/*
	 * Writes the reply and returns its length, or 0 for none. `size` is at least 60,000; on a
	 * stream, a longer reply goes through connection_send().
	 */
	size_t (*serve)(void *context, const struct request *request, char *reply, size_t size);
	bool has_cookies;   /* a request starts with a word, which the reply repeats */
	bool keeps_replies; /* a retransmission gets the same reply, and is not served again */
	const struct stream_rules *stream; /* NULL for a service on UDP */
};

int transport_open(struct event_base *loop, const struct transport_options *options,
		   struct transports **transport, struct error *err);

/* Closes every connection and socket, so the services' contexts must still be valid. */
void transport_close(struct transports *transport);

/*
 * Binds those of `names` that suit the service: the UDP ones, or the others. A Unix socket is open
 * to its owner and group. It replaces one that a dead process left, and no other file.
 * If it is deleted, it is made again within a second of its directory being there.
 */
int transport_listen(struct transports *transport, const struct service *service, void *context,
		     const struct socket_names *names, struct error *err);

/*
 * Hands a request to a service, by way of the cookie and the cache. A service that unwraps requests
 * for another calls this too. The reply may be empty, and is good until the next request.
 */
struct span request_serve(const struct request *request, const struct service *service,
			  void *context);

/* Queues bytes for the client. It never closes a connection at once, so callers may iterate. */
void connection_send(struct connection *connection, struct span bytes);

/* Queues bytes that may go to many clients. `bytes` may be freed afterwards, but not changed. */
void connection_share(struct connection *connection, struct evbuffer *bytes);

/* Is the backlog short enough for `length` bytes that the client did not ask for? */
bool connection_has_room(const struct connection *connection, size_t length);

/* Between these two, the service owes the client a reply, and its next requests wait. */
void connection_pause(struct connection *connection);
void connection_resume(struct connection *connection);

/* Serves no more requests, and closes the connection once the client has read all. */
void connection_finish(struct connection *connection);

/* The framing of requests that end with a line feed. */
size_t frame_line(void *client, struct span input, size_t seen);
