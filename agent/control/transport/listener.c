/* SPDX-License-Identifier: BSD-2-Clause */
/* Binds a socket of any kind, and takes the connections of a stream socket. */
#include <fcntl.h>
#include <netinet/tcp.h>
#include <sys/stat.h>

#include "base/log.h"
#include "control/transport/internal.h"

#define OWNER_AND_GROUP 0660
/* This holds some thousands of offers while the agent is busy or stopped. */
#define RECEIVE_BUFFER_SIZE (8 << 20)

static const struct timeval RETRY_AFTER = { .tv_usec = 100000 };
static const struct timeval CHECK_INTERVAL = { .tv_usec = 500000 };

static void keep_spare(struct listener *listener)
{
	if (listener->spare < 0)
		listener->spare = open("/", O_PATH | O_CLOEXEC);
}

static void on_retry(evutil_socket_t fd, short what, void *context)
{
	struct listener *listener = context;

	(void)fd;
	(void)what;
	event_add(listener->readable, NULL);
	keep_spare(listener);
	if (listener->spare < 0)
		event_add(listener->retry, &RETRY_AFTER);
}

/* Clients are served even when calls have used up the descriptors, one at a time. */
static void on_connection(evutil_socket_t socket, short what, void *context)
{
	struct listener *listener = context;
	union socket_address peer = { 0 };
	socklen_t length = sizeof(peer);
	struct endpoint source = { 0 };
	int fd;

	(void)what;
	keep_spare(listener);
	fd = accept4(socket, &peer.any, &length, SOCK_NONBLOCK | SOCK_CLOEXEC);
	if (fd < 0 && errno == EMFILE && listener->spare >= 0) {
		close(take_fd(listener->spare));
		fd = accept4(socket, &peer.any, &length, SOCK_NONBLOCK | SOCK_CLOEXEC);
	}
	if (fd >= 0) {
		if (listener->name.kind == SOCKET_TCP)
			source = endpoint_from_socket(&peer);
		connection_open(listener->server, fd, &source.ip);
	} else if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
		log_seldom(LOG_WARNING, "%s: cannot take a connection: %m",
			   socket_name_string(&listener->name));
		/* The connection is still waiting, and would wake the loop without end. */
		event_del(listener->readable);
		event_add(listener->retry, &RETRY_AFTER);
	}
	if (listener->spare < 0)
		event_add(listener->retry, &RETRY_AFTER);
}

static int bind_unix(int fd, struct listener *listener, struct error *err)
{
	const struct socket_name *name = &listener->name;
	struct sockaddr_storage address;
	socklen_t length = socket_name_to_address(name, &address);
	const char *path = name->path;
	struct stat status;

	if (!lstat(path, &status)) {
		auto_close int probe =
			socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

		if (!S_ISSOCK(status.st_mode))
			return error_set(err, -EEXIST,
					 "%s: is not a socket; remove it, or name another path",
					 path);
		if (!connect(probe, (struct sockaddr *)&address, length) || errno == EAGAIN)
			return error_set(
				err, -EADDRINUSE,
				"%s: another program listens there; stop it, or name another path",
				path);
		if (probe < 0 || unlink(path))
			return error_set(err, -errno, "%s: cannot replace the old socket: %m",
					 path);
	}
	if (fd < 0 || bind(fd, (struct sockaddr *)&address, length))
		return error_set(
			err, -errno,
			"%s: cannot make the socket: %m; its directory must exist, and be writable by this user",
			path);
	/* Nobody can connect before listen(), so the umask's choice is never in force. */
	if (chmod(path, OWNER_AND_GROUP) || lstat(path, &status) || listen(fd, SOMAXCONN)) {
		int rc = error_set(err, -errno, "%s: cannot listen: %m", path);

		unlink(path);
		return rc;
	}
	listener->inode = status.st_ino;
	return 0;
}

static int set_option(int fd, int level, int option, int value)
{
	return setsockopt(fd, level, option, &value, sizeof(value));
}

static bool set_options(int fd, const struct listener *listener)
{
	const struct transport_options *options = &listener->server->transport->options;
	bool ipv6 = listener->name.family == AF_INET6;

	if (set_option(fd, IPPROTO_IP, IP_FREEBIND, options->freebind) ||
	    (ipv6 && set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, listener->ipv6_only)))
		return false;
	/* Connections inherit these. A reply leaves at once, and a vanished client is found out. */
	if (listener->name.kind == SOCKET_TCP)
		return !set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) &&
		       !set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1) &&
		       !set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);

	/* Without CAP_NET_ADMIN, net.core.rmem_max sets the limit. */
	if (set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, RECEIVE_BUFFER_SIZE))
		set_option(fd, SOL_SOCKET, SO_RCVBUF, RECEIVE_BUFFER_SIZE);
	if (set_option(fd, IPPROTO_IP, IP_TOS, options->tos))
		return false;
	if (!ipv6)
		return !set_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
	return !set_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1) &&
	       !set_option(fd, IPPROTO_IPV6, IPV6_TCLASS, options->tos);
}

static int bind_inet(int fd, const struct listener *listener, struct error *err)
{
	struct socket_name_text name = socket_name_format(&listener->name);
	struct span shown = span_of(name.text);
	struct sockaddr_storage address;
	socklen_t length = socket_name_to_address(&listener->name, &address);
	const char *advice = "";

	if (fd >= 0 && set_options(fd, listener) &&
	    !bind(fd, (struct sockaddr *)&address, length) &&
	    (listener->name.kind == SOCKET_UDP || !listen(fd, SOMAXCONN)))
		return 0;
	if (errno == EADDRINUSE && listener->name.kind == SOCKET_UDP)
		advice = "; stop the relay that listens there, or name another port";
	else if (errno == EADDRINUSE)
		advice = "; stop the program that listens there, or name another port";
	else if (errno == EADDRNOTAVAIL)
		advice = "; name an address of this host";
	else if (errno == EACCES)
		advice = "; name a port above 1023";
	span_skip(&shown, "tcp:");
	return error_set(err, -errno, "%.*s: %m%s", SPAN_ARGS(shown), advice);
}

static void close_socket(struct listener *listener)
{
	auto_close int fd = listener->readable ? event_get_fd(listener->readable) : -1;

	if (fd >= 0)
		event_free(take_ptr(listener->readable));
}

/* Binds a new socket, in place of any that the listener had. */
static int listener_bind(struct listener *listener, struct error *err)
{
	struct event_base *loop = listener->server->transport->loop;
	const struct socket_name *name = &listener->name;
	bool udp = name->kind == SOCKET_UDP;
	auto_close int fd = socket(
		name->family, (udp ? SOCK_DGRAM : SOCK_STREAM) | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	int rc = name->kind == SOCKET_UNIX ? bind_unix(fd, listener, err)
					   : bind_inet(fd, listener, err);
	struct event *readable;

	if (rc)
		return rc;
	readable = event_new(loop, fd, EV_READ | EV_PERSIST,
			     udp ? datagrams_on_readable : on_connection, listener);
	if (!readable)
		return error_no_memory(err);
	(void)take_fd(fd);
	close_socket(listener);
	listener->readable = readable;
	if (!udp)
		keep_spare(listener);
	return event_add(readable, NULL) ? error_no_memory(err) : 0;
}

static void on_check(evutil_socket_t fd, short what, void *context)
{
	struct listener *listener = context;
	struct stat status;

	(void)fd;
	(void)what;
	if (lstat(listener->name.path, &status) && errno == ENOENT &&
	    !listener_bind(listener, NULL))
		log_warning("%s: was deleted, and has been made again", listener->name.path);
}

int listener_open(struct listener *listener, struct error *err)
{
	struct event_base *loop = listener->server->transport->loop;

	listener->spare = -1;
	listener->retry = evtimer_new(loop, on_retry, listener);
	listener->check = event_new(loop, -1, EV_PERSIST, on_check, listener);
	if (!listener->retry || !listener->check ||
	    (listener->name.kind == SOCKET_UNIX && event_add(listener->check, &CHECK_INTERVAL)))
		return error_no_memory(err);
	return listener_bind(listener, err);
}

void listener_close(struct listener *listener)
{
	struct stat status;

	/* If our file was deleted, another agent's may have taken its name. */
	if (listener->inode && !lstat(listener->name.path, &status) &&
	    status.st_ino == listener->inode)
		unlink(listener->name.path);
	close_socket(listener);
	if (listener->retry)
		event_free(listener->retry);
	if (listener->check)
		event_free(listener->check);
	cleanup_fd(&listener->spare);
}
