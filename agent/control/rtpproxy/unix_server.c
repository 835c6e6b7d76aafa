/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/rtpproxy/unix_server.h"

#include <event2/event.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "control/unix_listener.h"

#define SOCKET_MODE	 0660
#define MAX_COMMAND_SIZE 8192
#define MAX_REPLY_SIZE	 1024
/* A client that has connected and not yet spoken is dropped once so many more have done so. */
#define MAX_WAITING 512

static const struct timeval PATIENCE = { .tv_sec = 10 };

struct client {
	struct unix_server *server;
	struct event *readable; /* NULL while the place is free */
};

struct unix_server {
	struct event_base *loop;
	udp_server_handler *handler;
	void *context;
	struct unix_listener *listeners[MAX_SOCKET_NAMES];
	struct client waiting[MAX_WAITING];
	size_t next;
};

DEFINE_CLEANUP(struct unix_server, unix_server_close)

/* Kamailio neither ends its command nor closes its side, so the first read is all of it. */
static int serve(struct unix_server *server, int fd)
{
	char command[MAX_COMMAND_SIZE + 1], reply[MAX_REPLY_SIZE];
	ssize_t received = recv(fd, command, sizeof(command), 0);
	struct span rest = { command, (size_t)received };
	size_t length;

	if (received <= 0)
		return received ? -errno : 0;
	/* Cut short it would mean something else, so it is refused as an empty one is. */
	if (received > MAX_COMMAND_SIZE)
		rest.length = 0;
	length =
		server->handler(server->context, NULL, span_cut(&rest, '\n'), reply, sizeof(reply));
	if (send(fd, reply, length, MSG_NOSIGNAL) < 0)
		log_seldom(LOG_WARNING, "rtpproxy: cannot reply on a Unix socket: %m");
	return 0;
}

static void dismiss(struct client *client)
{
	auto_close int fd = client->readable ? event_get_fd(client->readable) : -1;

	if (fd >= 0)
		event_free(take_ptr(client->readable));
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
	struct client *client = context;

	if (!(what & EV_READ) || serve(client->server, fd) != -EAGAIN)
		dismiss(client);
}

static void on_accept(void *context, int accepted)
{
	struct unix_server *server = context;
	auto_close int fd = accepted;
	struct client *client;

	if (serve(server, fd) != -EAGAIN)
		return;
	client = &server->waiting[server->next++ % MAX_WAITING];
	dismiss(client);
	client->server = server;
	client->readable = event_new(server->loop, fd, EV_READ | EV_PERSIST, on_readable, client);
	if (!client->readable)
		return;
	(void)take_fd(fd);
	if (event_add(client->readable, &PATIENCE))
		dismiss(client);
}

int unix_server_open(struct event_base *loop, const struct socket_names *names,
		     udp_server_handler *handler, void *context, struct unix_server **server,
		     struct error *err)
{
	auto_with(unix_server_close) struct unix_server *opened = calloc(1, sizeof(*opened));

	if (!opened)
		return error_no_memory(err);
	opened->loop = loop;
	opened->handler = handler;
	opened->context = context;
	for (size_t i = 0; i < names->count; i++) {
		int rc =
			names->names[i].kind != SOCKET_UNIX
				? 0
				: unix_listener_open(loop, names->names[i].path, SOCKET_MODE,
						     on_accept, opened, &opened->listeners[i], err);

		if (rc)
			return error_set(err, rc, "--listen-rtpproxy %s", err->text);
	}
	*server = take_ptr(opened);
	return 0;
}

void unix_server_close(struct unix_server *server)
{
	if (!server)
		return;
	for (size_t i = 0; i < MAX_WAITING; i++)
		dismiss(&server->waiting[i]);
	for (size_t i = 0; i < MAX_SOCKET_NAMES; i++)
		unix_listener_close(server->listeners[i]);
	free(server);
}
