/* SPDX-License-Identifier: BSD-2-Clause */
#include "net/netlink.h"

#include <stdalign.h>

#include <event2/event.h>

#include "base/cleanup.h"

/* The most that the kernel puts in one datagram of a dump. */
#define DATAGRAM_SIZE 32768
/* Notifications read in one turn of the loop, and the most that a socket's queue could hold. */
#define MONITOR_BATCH 64
#define MONITOR_QUEUE 65536

struct netlink {
	struct mnl_socket *socket;
	__u32 sequence;
};

struct monitor {
	struct netlink *netlink;
	struct event *readable;
	netlink_reader *read;
	void *context;
};

DEFINE_CLEANUP(struct netlink, netlink_close)
DEFINE_CLEANUP(struct monitor, monitor_close)

int netlink_open(int bus, struct netlink **netlink)
{
	auto_with(netlink_close) struct netlink *fresh = calloc(1, sizeof(*fresh));

	if (!fresh)
		return -ENOMEM;
	fresh->socket = mnl_socket_open2(bus, SOCK_CLOEXEC | SOCK_NONBLOCK);
	if (!fresh->socket || mnl_socket_bind(fresh->socket, 0, MNL_SOCKET_AUTOPID) < 0)
		return -errno;
	*netlink = take_ptr(fresh);
	return 0;
}

void netlink_close(struct netlink *netlink)
{
	if (netlink && netlink->socket)
		mnl_socket_close(netlink->socket);
	free(netlink);
}

void *netlink_begin(struct netlink_request *request, __u16 type, __u16 flags, size_t size)
{
	struct nlmsghdr *header = mnl_nlmsg_put_header(memset(request, 0, sizeof(*request)));

	header->nlmsg_type = type;
	header->nlmsg_flags = NLM_F_REQUEST | flags;
	return mnl_nlmsg_put_extra_header(header, size);
}

int netlink_ask(struct netlink *netlink, struct netlink_request *request, netlink_reader *read,
		void *context)
{
	alignas(struct nlmsghdr) char buffer[DATAGRAM_SIZE];
	int outcome = 0;

	request->header.nlmsg_seq = ++netlink->sequence;
	if (mnl_socket_sendto(netlink->socket, request, request->header.nlmsg_len) < 0)
		return -errno;
	for (;;) {
		int left = (int)mnl_socket_recvfrom(netlink->socket, buffer, sizeof(buffer));

		if (left < 0)
			return -errno;
		for (const struct nlmsghdr *message = (void *)buffer; mnl_nlmsg_ok(message, left);
		     message = mnl_nlmsg_next(message, &left)) {
			if (message->nlmsg_seq != netlink->sequence)
				continue;
			if (message->nlmsg_flags & NLM_F_DUMP_INTR)
				outcome = -EINTR;
			/* Both begin with an error number. */
			if (message->nlmsg_type == NLMSG_ERROR || message->nlmsg_type == NLMSG_DONE)
				return *(const int *)mnl_nlmsg_get_payload(message) ?: outcome;
			if (read)
				read(message, context);
			if (!(message->nlmsg_flags & NLM_F_MULTI))
				return 0;
		}
	}
}

static const struct nlattr *find_between(const char *start, const char *end, __u16 type)
{
	for (const struct nlattr *attribute = (const void *)start;
	     mnl_attr_ok(attribute, (int)(end - (const char *)attribute));
	     attribute = mnl_attr_next(attribute))
		if (mnl_attr_get_type(attribute) == type)
			return attribute;
	return NULL;
}

const struct nlattr *netlink_find(const struct nlmsghdr *message, size_t size, __u16 type)
{
	return find_between(mnl_nlmsg_get_payload_offset(message, size),
			    mnl_nlmsg_get_payload_tail(message), type);
}

const struct nlattr *netlink_find_in(const struct nlattr *nest, __u16 type)
{
	const char *start = nest ? mnl_attr_get_payload(nest) : NULL;

	return nest ? find_between(start, start + mnl_attr_get_payload_len(nest), type) : NULL;
}

__u64 netlink_number(const struct nlattr *attribute)
{
	switch (attribute ? mnl_attr_get_payload_len(attribute) : 0) {
	case sizeof(__u8):
		return mnl_attr_get_u8(attribute);
	case sizeof(__u16):
		return mnl_attr_get_u16(attribute);
	case sizeof(__u32):
		return mnl_attr_get_u32(attribute);
	case sizeof(__u64):
		return mnl_attr_get_u64(attribute);
	default:
		return 0;
	}
}

struct ip netlink_ip_from(const void *bytes, size_t length)
{
	struct ip ip = { 0 };

	if (length == sizeof(struct in6_addr)) {
		memcpy(&ip, bytes, length);
	} else if (length == sizeof(struct in_addr)) {
		ip = ip_from_v4(0);
		memcpy(&ip.words[3], bytes, length);
	}
	return ip;
}

struct ip netlink_ip(const struct nlattr *attribute)
{
	if (!attribute)
		return (struct ip){ 0 };
	return netlink_ip_from(mnl_attr_get_payload(attribute),
			       mnl_attr_get_payload_len(attribute));
}

void netlink_string(const struct nlattr *attribute, char *buffer, size_t size)
{
	span_copy(buffer, size, span_of(attribute ? mnl_attr_get_str(attribute) : ""));
}

void netlink_put_ip(struct netlink_request *request, __u16 type, const struct ip *ip)
{
	if (ip_is_v4(ip))
		mnl_attr_put_u32(&request->header, type, ip->words[3]);
	else
		mnl_attr_put(&request->header, type, sizeof(*ip), ip);
}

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
	alignas(struct nlmsghdr) char buffer[DATAGRAM_SIZE];
	struct monitor *monitor = context;

	(void)what;
	for (int i = 0; i < MONITOR_BATCH; i++) {
		int left =
			(int)mnl_socket_recvfrom(monitor->netlink->socket, buffer, sizeof(buffer));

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
	fd = mnl_socket_get_fd(fresh->netlink->socket);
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
