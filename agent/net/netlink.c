/* SPDX-License-Identifier: BSD-2-Clause */
#include "net/netlink.h"

#include <stdalign.h>

#include "base/cleanup.h"

struct netlink {
	struct mnl_socket *socket;
	__u32 sequence;
};

DEFINE_CLEANUP(struct netlink, netlink_close)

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

int netlink_fd(const struct netlink *netlink)
{
	return mnl_socket_get_fd(netlink->socket);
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
	alignas(struct nlmsghdr) char buffer[NETLINK_DATAGRAM_MAX];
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
