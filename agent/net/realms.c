/* SPDX-License-Identifier: BSD-2-Clause */
/* Finds each realm's device by its name, and the VRF of every device. */
#include "net/internal.h"

#include <linux/rtnetlink.h>

#define DUMP_ATTEMPTS 5
#define VRF_KIND      "vrf"

struct reading {
	const struct relay_config *config;
	__u32 ifindexes[MAX_ADDRESSES]; /* of each address's realm */
	struct vrf_members found;
	bool no_memory;
};

static bool is_vrf(const struct nlattr *kind)
{
	char text[sizeof(VRF_KIND) + 1];

	netlink_string(kind, text, sizeof(text));
	return strcmp(text, VRF_KIND) == 0;
}

static void read_link(const struct nlmsghdr *message, void *context)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
	const struct nlattr *info = netlink_find(message, sizeof(*link), IFLA_LINKINFO);
	struct vrf_member member = { .ifindex = link->ifi_index }, *larger;
	struct reading *reading = context;
	char name[IF_NAMESIZE];

	netlink_string(netlink_find(message, sizeof(*link), IFLA_IFNAME), name, sizeof(name));
	for (__u32 i = 0; i < reading->config->address_count; i++)
		if (strcmp(reading->config->realms[i].name, name) == 0)
			reading->ifindexes[i] = member.ifindex;

	if (is_vrf(netlink_find_in(info, IFLA_INFO_KIND)))
		member.vrf = member.ifindex;
	else if (is_vrf(netlink_find_in(info, IFLA_INFO_SLAVE_KIND)))
		member.vrf = netlink_number(netlink_find(message, sizeof(*link), IFLA_MASTER));
	else
		return;
	larger = reallocarray(reading->found.all, reading->found.count + 1, sizeof(member));
	if (!larger) {
		reading->no_memory = true;
		return;
	}
	reading->found.all = larger;
	larger[reading->found.count++] = member;
}

int realms_read(struct host *host)
{
	struct reading reading = { .config = host->config };
	struct netlink_request request;
	int rc = -EINTR;

	if (!config_has_realms(host->config))
		return 0;
	netlink_begin(&request, RTM_GETLINK, NLM_F_DUMP, sizeof(struct ifinfomsg));
	mnl_attr_put_u32(&request.header, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	for (int i = 0; i < DUMP_ATTEMPTS && rc == -EINTR; i++) {
		memset(reading.ifindexes, 0, sizeof(reading.ifindexes));
		reading.found.count = 0;
		rc = netlink_ask(host->rtnetlink, &request, read_link, &reading);
	}
	if (rc || reading.no_memory) {
		free(reading.found.all);
		return rc ?: -ENOMEM;
	}
	free(host->vrfs.all);
	host->vrfs = reading.found;
	for (__u32 i = 0; i < host->config->address_count; i++)
		WRITE_ONCE(host->config->realms[i].ifindex, reading.ifindexes[i]);
	return 0;
}

__u32 realms_vrf_of(const struct host *host, __u32 ifindex)
{
	for (size_t i = 0; i < host->vrfs.count; i++)
		if (host->vrfs.all[i].ifindex == ifindex)
			return host->vrfs.all[i].vrf;
	return 0;
}

bool realms_include(const struct host *host, unsigned int address, __u32 ifindex)
{
	const struct realm *realm = &host->config->realms[address];
	__u32 vrf = realms_vrf_of(host, ifindex);

	if (!realm->name[0])
		return !vrf;
	return realm->ifindex && (ifindex == realm->ifindex || vrf == realm->ifindex);
}

struct confinement host_confinement(const struct host *host, unsigned int address)
{
	const struct realm *realm = &host->config->realms[address];

	return (struct confinement){
		.is_realm = realm->name[0],
		.needs_binding = realm->twin != address || realms_vrf_of(host, realm->ifindex) ||
				 !ip_is_v4(&host->config->addresses[address].ip),
		.ifindex = realm->ifindex,
	};
}

int confinement_bind(const struct confinement *realm, int fd)
{
	if (!realm->is_realm)
		return 0;
	if (!realm->ifindex)
		return -ENODEV;
	return setsockopt(fd, SOL_SOCKET, SO_BINDTOIFINDEX, &realm->ifindex, sizeof(realm->ifindex))
		       ? -errno
		       : 0;
}
