/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of the transport share. */
#pragma once

#include <event2/event.h>

#include "base/cleanup.h"
#include "base/turns.h"
#include "control/transport/reply_cache.h"
#include "control/transport/transport.h"

#define DATAGRAM_MAX	   65536
#define DATAGRAMS_PER_TURN 8	 /* then the socket path and the timers have their turn */
#define REPLY_MAX	   65507 /* the most that IPv4 carries in a datagram */

struct transports {
	struct event_base *loop;
	struct transport_options options;
	struct server *servers;
	size_t held; /* bytes in the buffers of all connections */
	struct reply_cache cache;
	struct event *sweep;
	char datagrams[DATAGRAMS_PER_TURN][DATAGRAM_MAX]; /* pages cost nothing until used */
	char reply[REPLY_MAX];
};

struct listener {
	struct server *server;
	struct socket_name name;
	bool ipv6_only;
	struct event *readable; /* it owns the socket; NULL until that is bound */
	struct event *retry;
	struct event *check; /* looks whether a Unix socket's file is still there */
	ino_t inode;	     /* of that file */
	int spare; /* given up when no other descriptor is left, so that one client gets through */
};

/* A service with its sockets. Each has its own turns, so that its clients delay no other's. */
struct server {
	struct transports *transport;
	const struct service *service;
	void *context;
	struct listener listeners[MAX_SOCKET_NAMES];
	size_t listener_count;
	struct connection *connections; /* the one that has been idle longest first */
	size_t connection_count;
	struct turns turns;
	struct server *next;
};

/* Binds `listener->name`. listener_close() must follow, even after a failure. */
int listener_open(struct listener *listener, struct error *err);
void listener_close(struct listener *listener);

/* Serves the datagrams that are waiting. `listener` is the event's argument. */
void datagrams_on_readable(evutil_socket_t fd, short what, void *listener);

/* Takes `fd`, which is non-blocking. `source` is not set on a Unix socket. */
void connection_open(struct server *server, int fd, const struct ip *source);
void connection_close(struct connection *connection);

void request_on_sweep(evutil_socket_t fd, short what, void *transport);
