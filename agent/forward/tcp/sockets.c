/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/tcp/sockets.h"

#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/param.h>

#include "base/cleanup.h"

#define BACKLOG 64

static const struct {
	int level;
	int name;
	int value;
} options[] = {
	/* The port's last connections may linger; and a standby's address is elsewhere. */
	{ SOL_SOCKET, SO_REUSEADDR, 1 },
	{ IPPROTO_IP, IP_FREEBIND, 1 },
	{ IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1 },
	/* Media is not to wait for more, nor to queue by the megabyte. The kernel doubles these. */
	{ IPPROTO_TCP, TCP_NODELAY, 1 },
	{ SOL_SOCKET, SO_RCVBUF, 128 << 10 },
	{ SOL_SOCKET, SO_SNDBUF, 128 << 10 },
	{ SOL_SOCKET, SO_OOBINLINE, 1 },
	/* These keep a NAT's mapping, and find a party that has vanished within a minute. */
	{ SOL_SOCKET, SO_KEEPALIVE, 1 },
	{ IPPROTO_TCP, TCP_KEEPIDLE, 25 },
	{ IPPROTO_TCP, TCP_KEEPINTVL, 10 },
	{ IPPROTO_TCP, TCP_KEEPCNT, 3 },
};

/* A connection inherits its listener's options. */
static int open_bound(const struct endpoint *local, struct confinement realm)
{
	union socket_address address;
	socklen_t length = endpoint_to_socket(local, &address);
	auto_close int fd =
		socket(ip_family(&local->ip), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	int rc = fd < 0 ? -errno : confinement_bind(&realm, fd);

	if (rc)
		return rc;
	for (size_t i = 0; i < ARRAY_SIZE(options); i++)
		if (setsockopt(fd, options[i].level, options[i].name, &options[i].value,
			       sizeof(options[i].value)))
			return -errno;
	return bind(fd, &address.any, length) ? -errno : take_fd(fd);
}

int tcp_socket_listen(const struct endpoint *local, struct confinement realm)
{
	auto_close int fd = open_bound(local, realm);

	if (fd < 0)
		return fd;
	return listen(fd, BACKLOG) ? -errno : take_fd(fd);
}

int tcp_socket_accept(int listener, struct endpoint *source)
{
	union socket_address address;
	socklen_t length = sizeof(address);
	int fd = accept4(listener, &address.any, &length, SOCK_NONBLOCK | SOCK_CLOEXEC);

	if (fd < 0)
		return -errno;
	*source = endpoint_from_socket(&address);
	return fd;
}

int tcp_socket_connect(const struct ip *local, struct confinement realm, const struct endpoint *to)
{
	union socket_address address;
	socklen_t length = endpoint_to_socket(to, &address);
	auto_close int fd = open_bound(&(struct endpoint){ .ip = *local }, realm);

	if (fd < 0)
		return fd;
	return connect(fd, &address.any, length) && errno != EINPROGRESS ? -errno : take_fd(fd);
}

int tcp_socket_error(int fd)
{
	int error = 0;
	socklen_t length = sizeof(error);

	return getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &length) ? -errno : -error;
}

bool tcp_socket_is_spent(int fd)
{
	char byte;
	ssize_t length = recv(fd, &byte, 1, MSG_PEEK);

	return length == 0 || (length < 0 && errno != EAGAIN);
}

bool tcp_socket_has_unread(int fd)
{
	int bytes;

	return !ioctl(fd, FIONREAD, &bytes) && bytes > 0;
}

__u64 tcp_socket_last_taken(int fd)
{
	struct tcp_info info;
	socklen_t length = sizeof(info);
	__u64 now = clock_coarse();

	if (getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &length))
		return 0;

	/* Both are needed: a retransmission is only sent, and a keep-alive only acknowledged. */
	__u64 ago = MAX(info.tcpi_last_data_sent, info.tcpi_last_ack_recv) * MILLISECOND;

	return ago < now ? now - ago : 0;
}

void tcp_socket_set_abortive(int fd, bool on)
{
	const struct linger linger = { .l_onoff = on };

	setsockopt(fd, SOL_SOCKET, SO_LINGER, &linger, sizeof(linger));
}

/* Unmarked media is better than none, so a failure is let pass. */
void tcp_socket_set_tos(int fd, const struct ip *local, int tos)
{
	if (ip_is_v4(local))
		setsockopt(fd, IPPROTO_IP, IP_TOS, &tos, sizeof(tos));
	else
		setsockopt(fd, IPPROTO_IPV6, IPV6_TCLASS, &tos, sizeof(tos));
}
