/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/unix_listener.h"

#include <event2/event.h>
#include <fcntl.h>
#include <sys/stat.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "control/socket_name.h"

static const struct timeval RETRY_AFTER = { .tv_usec = 100000 };

struct unix_listener {
	struct socket_name name;
	bool bound;
	int fd;
	int spare; /* given up when no other descriptor is left, so that one client gets through */
	struct event *readable;
	struct event *retry;
	unix_listener_accept *on_accept;
	void *context;
};

DEFINE_CLEANUP(struct unix_listener, unix_listener_close)

static void keep_spare(struct unix_listener *listener)
{
	if (listener->spare < 0)
		listener->spare = fcntl(listener->fd, F_DUPFD_CLOEXEC, 0);
}

static int take_connection(struct unix_listener *listener)
{
	int fd;

	keep_spare(listener);
	fd = accept4(listener->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	if (fd < 0 && errno == EMFILE && listener->spare >= 0) {
		close(take_fd(listener->spare));
		fd = accept4(listener->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	}
	return fd;
}

static void on_readable(evutil_socket_t socket, short what, void *context)
{
	struct unix_listener *listener = context;
	int fd = take_connection(listener);

	(void)socket;
	(void)what;
	if (fd >= 0) {
		listener->on_accept(listener->context, fd);
	} else if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
		log_seldom(LOG_WARNING, "%s: cannot take a connection: %m", listener->name.path);
		/* The connection is still waiting, and would wake the loop without end. */
		event_del(listener->readable);
		event_add(listener->retry, &RETRY_AFTER);
	}
	if (listener->spare < 0)
		event_add(listener->retry, &RETRY_AFTER);
}

static void on_retry(evutil_socket_t socket, short what, void *context)
{
	struct unix_listener *listener = context;

	(void)socket;
	(void)what;
	event_add(listener->readable, NULL);
	keep_spare(listener);
	if (listener->spare < 0)
		event_add(listener->retry, &RETRY_AFTER);
}

static int remove_stale(const struct socket_name *name, struct error *err)
{
	auto_close int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	struct sockaddr_storage address;
	socklen_t length = socket_name_to_address(name, &address);
	struct stat status;

	if (probe < 0 || lstat(name->path, &status))
		return 0; /* bind() will say what is wrong, if anything is */
	if (!S_ISSOCK(status.st_mode))
		return error_set(err, -EEXIST,
				 "%s: is not a socket; remove it, or name another path",
				 name->path);
	if (!connect(probe, (struct sockaddr *)&address, length) || errno == EAGAIN)
		return error_set(err, -EADDRINUSE,
				 "%s: another program listens there; stop it, or name another path",
				 name->path);
	if (unlink(name->path))
		return error_set(err, -errno, "%s: cannot replace the old socket: %m", name->path);
	return 0;
}

static int bind_and_listen(struct unix_listener *listener, mode_t mode, struct error *err)
{
	const char *path = listener->name.path;
	struct sockaddr_storage address;
	socklen_t length = socket_name_to_address(&listener->name, &address);

	listener->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (listener->fd < 0 || bind(listener->fd, (struct sockaddr *)&address, length))
		return error_set(
			err, -errno,
			"%s: cannot make the socket: %m; its directory must exist, and be writable by this user",
			path);
	listener->bound = true;
	/* Nobody can connect before listen(), so the umask's choice is never in force. */
	if (chmod(path, mode) || listen(listener->fd, SOMAXCONN))
		return error_set(err, -errno, "%s: cannot listen: %m", path);
	return 0;
}

int unix_listener_open(struct event_base *loop, const char *path, mode_t mode,
		       unix_listener_accept *on_accept, void *context,
		       struct unix_listener **listener, struct error *err)
{
	auto_with(unix_listener_close) struct unix_listener *opened = malloc(sizeof(*opened));
	int rc;

	if (!opened)
		return error_no_memory(err);
	*opened = (struct unix_listener){
		.fd = -1, .spare = -1, .on_accept = on_accept, .context = context
	};
	rc = socket_name_parse(span_of(path), SOCKET_UNIX, 0, &opened->name, err);
	if (!rc)
		rc = remove_stale(&opened->name, err);
	if (!rc)
		rc = bind_and_listen(opened, mode, err);
	if (rc)
		return rc;

	keep_spare(opened);
	opened->readable = event_new(loop, opened->fd, EV_READ | EV_PERSIST, on_readable, opened);
	opened->retry = evtimer_new(loop, on_retry, opened);
	if (!opened->readable || !opened->retry || event_add(opened->readable, NULL))
		return error_no_memory(err);
	*listener = take_ptr(opened);
	return 0;
}

void unix_listener_close(struct unix_listener *listener)
{
	if (!listener)
		return;
	if (listener->readable)
		event_free(listener->readable);
	if (listener->retry)
		event_free(listener->retry);
	if (listener->bound)
		unlink(listener->name.path);
	cleanup_fd(&listener->fd);
	cleanup_fd(&listener->spare);
	free(listener);
}
