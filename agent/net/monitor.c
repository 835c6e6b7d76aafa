/* SPDX-License-Identifier: BSD-2-Clause */
#include "net/monitor.h"

#include <stdalign.h>

#include <event2/event.h>

#include "base/cleanup.h"

/* Notifications read in one turn of the loop, and the most that a socket's queue could hold. */
#define MONITOR_BATCH 64
#define MONITOR_QUEUE 65536

struct monitor {
	struct netlink *netlink;
	struct event *readable;
	netlink_reader *read;
	void *context;
};

DEFINE_CLEANUP(struct monitor, monitor_close)

/* The kernel reports one overflow, then drops silently until the queue has been emptied. */
static void recover(struct monitor *monitor, int fd)
{
	for (int i = 0; i < MONITOR_QUEUE; i++)
		if (recv(fd, NULL, 0, 0) < 0 && errno != ENOBUFS)
			break;
	monitor->read(NULL, monitor->context);
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
	alignas(struct nlmsghdr) char buffer[NETLINK_DATAGRAM_MAX];
	struct monitor *monitor = context;

	(void)what;
	for (int i = 0; i < MONITOR_BATCH; i++) {
		int left = (int)recv(fd, buffer, sizeof(buffer), 0);

		if (left < 0) {
			if (errno != EAGAIN)
				recover(monitor, fd);
			return;
		}
		for (const struct nlmsghdr *message = (void *)buffer; mnl_nlmsg_ok(message, left);
		     message = mnl_nlmsg_next(message, &left))
			monitor->read(message, monitor->context);
	}
}

int monitor_open(struct event_base *loop, int bus, const unsigned int *groups, netlink_reader *read,
		 void *context, struct monitor **monitor)
{
	auto_with(monitor_close) struct monitor *fresh = calloc(1, sizeof(*fresh));
	int fd, rc;

	if (!fresh)
		return -ENOMEM;
	*fresh = (struct monitor){ .read = read, .context = context };
	rc = netlink_open(bus, &fresh->netlink);
	if (!fresh->netlink)
		return rc;
	fd = netlink_fd(fresh->netlink);
	for (; *groups; groups++)
		if (setsockopt(fd, SOL_NETLINK, NETLINK_ADD_MEMBERSHIP, groups, sizeof(*groups)))
			return -errno;
	fresh->readable = event_new(loop, fd, EV_READ | EV_PERSIST, on_readable, fresh);
	if (!fresh->readable || event_add(fresh->readable, NULL))
		return -ENOMEM;
	*monitor = take_ptr(fresh);
	return 0;
}

void monitor_close(struct monitor *monitor)
{
	if (!monitor)
		return;
	if (monitor->readable)
		event_free(monitor->readable);
	netlink_close(monitor->netlink);
	free(monitor);
}
