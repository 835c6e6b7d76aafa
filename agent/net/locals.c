/* SPDX-License-Identifier: BSD-2-Clause */
/* All the addresses of this host, and their devices. */
#include "net/internal.h"

#include <linux/rtnetlink.h>

#define DUMP_ATTEMPTS 5

struct reading {
	struct local_addresses found;
	size_t room;
	bool no_memory;
};

static int by_ip(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct ip));
}

/* Of the devices that share an address, the last comes first: any is a better guess than lo. */
static int by_ip_and_device(const void *a, const void *b)
{
	const struct local_address *first = a, *second = b;

	return by_ip(a, b) ?: (int)(second->ifindex - first->ifindex);
}

static void read_address(const struct nlmsghdr *message, void *context)
{
	const struct ifaddrmsg *address = mnl_nlmsg_get_payload(message);
	/* On a point-to-point link, IFA_ADDRESS is the far end's. */
	struct ip ip = netlink_ip(netlink_find(message, sizeof(*address), IFA_LOCAL)
					  ?: netlink_find(message, sizeof(*address), IFA_ADDRESS));
	struct reading *reading = context;
	struct local_addresses *found = &reading->found;

	if (!ip_is_set(&ip) || (address->ifa_flags & IFA_F_DADFAILED))
		return;
	if (found->count == reading->room) {
		size_t room = 2 * reading->room + 16;
		void *larger = reallocarray(found->sorted, room, sizeof(*found->sorted));

		if (!larger) {
			reading->no_memory = true;
			return;
		}
		found->sorted = larger;
		reading->room = room;
	}
	found->sorted[found->count++] = (struct local_address){ ip, address->ifa_index };
}

int locals_read(struct netlink *rtnetlink, struct local_addresses *locals)
{
	struct reading reading = { 0 };
	struct netlink_request request;
	int rc = -EINTR;

	netlink_begin(&request, RTM_GETADDR, NLM_F_DUMP, sizeof(struct ifaddrmsg));
	for (int i = 0; i < DUMP_ATTEMPTS && rc == -EINTR; i++) {
		reading.found.count = 0;
		rc = netlink_ask(rtnetlink, &request, read_address, &reading);
	}
	if (rc || reading.no_memory) {
		free(reading.found.sorted);
		return rc ?: -ENOMEM;
	}
	free(locals->sorted);
	*locals = reading.found;
	if (locals->count)
		qsort(locals->sorted, locals->count, sizeof(*locals->sorted), by_ip_and_device);
	return 0;
}

__u32 locals_find(const struct host *host, unsigned int address, const struct ip *ip)
{
	const struct local_address *first = host->locals.sorted, *found;

	if (ip_is_loopback(ip) && realms_include(host, address, LOOPBACK_IFINDEX))
		return LOOPBACK_IFINDEX;
	if (!host->locals.count)
		return 0;
	found = bsearch(ip, first, host->locals.count, sizeof(*found), by_ip);
	if (!found)
		return 0;
	while (found > first && ip_equal(&found[-1].ip, ip))
		found--;
	for (; found < first + host->locals.count && ip_equal(&found->ip, ip); found++)
		if (realms_include(host, address, found->ifindex))
			return found->ifindex;
	return 0;
}
