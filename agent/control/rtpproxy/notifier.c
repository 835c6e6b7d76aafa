/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/rtpproxy/notifier.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>

#include "base/cleanup.h"
#include "base/log.h"

/* This holds a notice of every call, should all time out at once. */
#define MAX_BACKLOG (4UL << 20)

static const struct timeval PATIENCE = { .tv_sec = 10 };

/* The connection is made for the first notice, and kept until the proxy closes it. */
struct listener {
	const struct socket_name *name;
	struct bufferevent *connection;
};

struct notifier {
	struct event_base *loop;
	size_t count;
	struct listener listeners[MAX_SOCKET_NAMES];
};

static void hang_up(struct listener *listener)
{
	if (listener->connection)
		bufferevent_free(take_ptr(listener->connection));
}

static void lose_notices(const struct listener *listener, const char *cause)
{
	log_seldom(LOG_WARNING, "--rtpproxy-notify %s: timeout notices are lost: %s",
		   socket_name_string(listener->name), cause);
}

static void on_readable(struct bufferevent *connection, void *context)
{
	struct evbuffer *input = bufferevent_get_input(connection);

	(void)context;
	evbuffer_drain(input, evbuffer_get_length(input));
}

static void on_event(struct bufferevent *connection, short what, void *context)
{
	if (what & BEV_EVENT_CONNECTED)
		return;
	if (evbuffer_get_length(bufferevent_get_output(connection)))
		lose_notices(context,
			     what & BEV_EVENT_ERROR ? strerror(errno) : "nobody reads them");
	hang_up(context);
}

static int dial(struct event_base *loop, struct listener *listener)
{
	auto_close int fd =
		socket(listener->name->family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	struct sockaddr_storage address;
	socklen_t length = socket_name_to_address(listener->name, &address);

	if (fd < 0 || (connect(fd, (struct sockaddr *)&address, length) && errno != EINPROGRESS))
		return -errno;
	listener->connection = bufferevent_socket_new(loop, fd, BEV_OPT_CLOSE_ON_FREE);
	if (!listener->connection)
		return -ENOMEM;
	(void)take_fd(fd);
	bufferevent_setcb(listener->connection, on_readable, NULL, on_event, listener);
	bufferevent_set_timeouts(listener->connection, NULL, &PATIENCE);
	bufferevent_enable(listener->connection, EV_READ | EV_WRITE);
	return 0;
}

static int find(const struct notifier *notifier, const struct socket_name *name)
{
	for (size_t i = 0; i < notifier->count; i++)
		if (socket_name_equal(notifier->listeners[i].name, name))
			return (int)i;
	return -EPERM;
}

bool notifier_allows(const struct notifier *notifier, const struct socket_name *to)
{
	return find(notifier, to) >= 0;
}

int notifier_send(struct notifier *notifier, const struct socket_name *to, struct span tag)
{
	int index = find(notifier, to), rc;
	struct listener *listener;
	struct evbuffer *output;

	if (index < 0)
		return index;
	listener = &notifier->listeners[index];
	rc = listener->connection ? 0 : dial(notifier->loop, listener);
	if (rc) {
		lose_notices(listener, strerror(-rc));
		return rc;
	}
	output = bufferevent_get_output(listener->connection);
	if (evbuffer_get_length(output) > MAX_BACKLOG) {
		lose_notices(listener, "they are read too slowly");
		return -ENOBUFS;
	}
	return evbuffer_add_printf(output, "%.*s\n", SPAN_ARGS(tag)) < 0 ? -ENOMEM : 0;
}

int notifier_open(struct event_base *loop, const struct socket_names *listed,
		  struct notifier **notifier, struct error *err)
{
	struct notifier *opened = calloc(1, sizeof(*opened));

	if (!opened)
		return error_no_memory(err);
	opened->loop = loop;
	opened->count = listed->count;
	for (size_t i = 0; i < listed->count; i++)
		opened->listeners[i].name = &listed->names[i];
	*notifier = opened;
	return 0;
}

void notifier_close(struct notifier *notifier)
{
	if (!notifier)
		return;
	for (size_t i = 0; i < notifier->count; i++)
		hang_up(&notifier->listeners[i]);
	free(notifier);
}
