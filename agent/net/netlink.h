/* SPDX-License-Identifier: BSD-2-Clause */
/* Questions to the kernel. */
#pragma once

#include <libmnl/libmnl.h>

#include "base/ip.h"

/* The most that the kernel puts in one datagram of a dump. */
#define NETLINK_DATAGRAM_MAX 32768

struct netlink;

struct netlink_request {
	struct nlmsghdr header;
	char room[240];
};

typedef void netlink_reader(const struct nlmsghdr *message, void *context);

int netlink_open(int bus, struct netlink **netlink);
void netlink_close(struct netlink *netlink);
int netlink_fd(const struct netlink *netlink);

/* Starts a request, and returns its zeroed family header of `size` bytes. */
void *netlink_begin(struct netlink_request *request, __u16 type, __u16 flags, size_t size);

/*
 * Passes each message of the answer to `read`, which must not ask anything itself. The kernel
 * answers within the call, so this never waits. -EINTR means that a dump changed under way.
 */
int netlink_ask(struct netlink *netlink, struct netlink_request *request, netlink_reader *read,
		void *context);

/* Attributes by type, after a family header of `size` bytes or in a nest; NULL if missing. */
const struct nlattr *netlink_find(const struct nlmsghdr *message, size_t size, __u16 type);
const struct nlattr *netlink_find_in(const struct nlattr *nest, __u16 type);

/* Each takes NULL for an attribute, and then yields zeroes. */
__u64 netlink_number(const struct nlattr *attribute);
struct ip netlink_ip(const struct nlattr *attribute);
void netlink_string(const struct nlattr *attribute, char *buffer, size_t size);

struct ip netlink_ip_from(const void *bytes, size_t length);
void netlink_put_ip(struct netlink_request *request, __u16 type, const struct ip *ip);
