/* SPDX-License-Identifier: BSD-2-Clause */
/* Gathers a device's facts from the three places that have them: rtnetlink, ethtool and netdev. */
#include "net/internal.h"

#include <net/if_arp.h>
#include <sys/ioctl.h>

#include <linux/ethtool.h>
#include <linux/genetlink.h>
#include <linux/if.h>
#include <linux/if_bonding.h>
#include <linux/rtnetlink.h>
#include <linux/sockios.h>

/* From <linux/netdev.h>, which came with Linux 6.3. */
#define NETDEV_FAMILY	    "netdev"
#define NETDEV_GROUP	    "mgmt"
#define NETDEV_GET_DEVICE   1
#define NETDEV_IFINDEX	    1
#define NETDEV_XDP_FEATURES 3

/* This is from <linux/if_arp.h>, which cannot be included beside <net/if_arp.h>. */
#define ARPHRD_IP6GRE 823

#define VLAN_KIND "vlan"
#define BOND_KIND "bond"

/* Drivers that redirect and take frames in Linux 6.1, at least while they run a program. */
static const char *const redirecting_drivers[] = {
	"bnxt_en", "ena", "i40e", "ice", "igb", "igc", "ixgbe", "mlx5_core", "sfc", "virtio_net",
};

/* Drivers that take programs for frames in several buffers, in Linux 6.1. */
static const char *const multi_buffer_drivers[] = { "bnxt_en", "mlx5_core", "mvneta", "veth" };

static bool is_bare(unsigned int link_type)
{
	static const unsigned int types[] = { ARPHRD_NONE, ARPHRD_TUNNEL, ARPHRD_TUNNEL6,
					      ARPHRD_SIT,  ARPHRD_IPGRE,  ARPHRD_IP6GRE,
					      ARPHRD_PPP };

	for (size_t i = 0; i < ARRAY_SIZE(types); i++)
		if (link_type == types[i])
			return true;
	return false;
}

/* In the other modes, the bond cannot choose a member from the frame alone. */
static bool bond_runs_xdp(const struct nlattr *options)
{
	__u64 mode = netlink_number(netlink_find_in(options, IFLA_BOND_MODE));
	__u64 policy = netlink_number(netlink_find_in(options, IFLA_BOND_XMIT_HASH_POLICY));

	return mode == BOND_MODE_ROUNDROBIN || mode == BOND_MODE_ACTIVEBACKUP ||
	       ((mode == BOND_MODE_XOR || mode == BOND_MODE_8023AD) &&
		policy != BOND_XMIT_POLICY_VLAN_SRCMAC);
}

static void read_link(const struct nlmsghdr *message, void *context)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
	const struct nlattr *mac = netlink_find(message, sizeof(*link), IFLA_ADDRESS);
	const struct nlattr *info = netlink_find(message, sizeof(*link), IFLA_LINKINFO);
	const struct nlattr *xdp = netlink_find(message, sizeof(*link), IFLA_XDP);
	struct device_facts *facts = context;

	netlink_string(netlink_find(message, sizeof(*link), IFLA_IFNAME), facts->name,
		       sizeof(facts->name));
	netlink_string(netlink_find_in(info, IFLA_INFO_KIND), facts->kind, sizeof(facts->kind));
	facts->mtu = netlink_number(netlink_find(message, sizeof(*link), IFLA_MTU));
	facts->carrier = (link->ifi_flags & IFF_UP) && (link->ifi_flags & IFF_LOWER_UP);
	facts->native = netlink_find_in(xdp, IFLA_XDP_DRV_PROG_ID);
	if (strcmp(facts->kind, BOND_KIND) == 0 &&
	    bond_runs_xdp(netlink_find_in(info, IFLA_INFO_DATA)))
		facts->features = ~0U; /* Its members take away from this. */
	facts->bare = is_bare(link->ifi_type);
	facts->ethernet = link->ifi_type == ARPHRD_ETHER && mac &&
			  mnl_attr_get_payload_len(mac) == sizeof(facts->mac);
	if (facts->ethernet)
		memcpy(facts->mac, mnl_attr_get_payload(mac), sizeof(facts->mac));
}

static void read_ethtool(const struct host *host, struct device_facts *facts)
{
	struct ethtool_drvinfo driver = { .cmd = ETHTOOL_GDRVINFO };
	struct ethtool_value checksums = { .cmd = ETHTOOL_GTXCSUM };
	struct ethtool_value flags = { .cmd = ETHTOOL_GFLAGS };
	struct ifreq request = { .ifr_data = (void *)&driver };

	memcpy(request.ifr_name, facts->name, sizeof(request.ifr_name));
	if (ioctl(host->ethtool_fd, SIOCETHTOOL, &request) == 0)
		span_copy(facts->driver, sizeof(facts->driver), span_of(driver.driver));
	request.ifr_data = (void *)&checksums;
	facts->checksums = ioctl(host->ethtool_fd, SIOCETHTOOL, &request) == 0 && checksums.data;
	/* A virtual device may be handed a stripped frame, whatever its own offloads. */
	request.ifr_data = (void *)&flags;
	facts->strips_tags = facts->kind[0] || ioctl(host->ethtool_fd, SIOCETHTOOL, &request) ||
			     (flags.data & ETH_FLAG_RXVLAN);
}

static void read_features(const struct nlmsghdr *message, void *context)
{
	struct device_facts *facts = context;

	facts->features = netlink_number(netlink_find(message, GENL_HDRLEN, NETDEV_XDP_FEATURES));
	facts->features_stated = true;
}

static bool is_listed(const char *driver, const char *const *list, size_t count)
{
	while (count--)
		if (strcmp(driver, list[count]) == 0)
			return true;
	return false;
}

/* Whether a driver runs XDP at all, attaching will show. The rest would fail in silence. */
static __u32 presume_features(const struct device_facts *facts, enum xdp_mode mode)
{
	__u32 features = DRIVER_RUNS_XDP;

	if (is_listed(facts->driver, multi_buffer_drivers, ARRAY_SIZE(multi_buffer_drivers)))
		features |= DRIVER_MULTI_BUFFER;
	/* Nothing shows whether a veth's peer is polling. Whoever forces native mode vouches. */
	if (strcmp(facts->kind, "veth") == 0 && mode == XDP_MODE_NATIVE)
		features |= DRIVER_REDIRECTS | DRIVER_TAKES_FRAMES;
	if (is_listed(facts->driver, redirecting_drivers, ARRAY_SIZE(redirecting_drivers)))
		features |= DRIVER_REDIRECTS | (facts->native ? DRIVER_TAKES_FRAMES : 0);
	return features;
}

static void begin_generic(struct netlink_request *request, __u16 family, __u8 command)
{
	struct genlmsghdr *header = netlink_begin(request, family, 0, sizeof(*header));

	*header = (struct genlmsghdr){ .cmd = command, .version = 1 };
}

static void begin_link(struct netlink_request *request, __u32 ifindex)
{
	struct ifinfomsg *link = netlink_begin(request, RTM_GETLINK, 0, sizeof(*link));

	link->ifi_index = (int)ifindex;
	mnl_attr_put_u32(&request->header, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
}

static void read_programs(const struct nlmsghdr *message, void *context)
{
	const struct nlattr *xdp = netlink_find(message, sizeof(struct ifinfomsg), IFLA_XDP);
	struct xdp_programs *programs = context;

	programs->native = netlink_number(netlink_find_in(xdp, IFLA_XDP_DRV_PROG_ID));
	programs->generic = netlink_number(netlink_find_in(xdp, IFLA_XDP_SKB_PROG_ID));
}

int device_programs(__u32 ifindex, struct xdp_programs *programs)
{
	struct netlink_request request;
	struct netlink *rtnetlink;
	int rc = netlink_open(NETLINK_ROUTE, &rtnetlink);

	*programs = (struct xdp_programs){ 0 };
	if (rc)
		return rc;
	begin_link(&request, ifindex);
	rc = netlink_ask(rtnetlink, &request, read_programs, programs);
	netlink_close(rtnetlink);
	return rc == -ENODEV ? 0 : rc;
}

static int read_plain_facts(struct host *host, __u32 ifindex, struct device_facts *facts)
{
	struct netlink_request request;
	int rc;

	memset(facts, 0, sizeof(*facts));
	begin_link(&request, ifindex);
	rc = netlink_ask(host->rtnetlink, &request, read_link, facts);
	if (!rc && facts->ethernet)
		read_ethtool(host, facts);
	return rc;
}

static int find_features(struct host *host, __u32 ifindex, struct device_facts *facts)
{
	struct netlink_request request;

	if (!host->netdev_family) {
		facts->features = presume_features(facts, host->options.xdp_mode);
		return 0;
	}
	begin_generic(&request, host->netdev_family, NETDEV_GET_DEVICE);
	mnl_attr_put_u32(&request.header, NETDEV_IFINDEX, ifindex);
	return netlink_ask(host->genetlink, &request, read_features, facts);
}

static void read_member(const struct nlmsghdr *message, void *context)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
	struct device_facts *bond = context;

	for (size_t i = 0; i < MAX_MEMBERS; i++) {
		if (!bond->members[i]) {
			bond->members[i] = link->ifi_index;
			return;
		}
	}
	bond->features = 0;
}

static int find_members(struct host *host, __u32 ifindex, struct device_facts *bond)
{
	struct netlink_request request;
	int rc;

	netlink_begin(&request, RTM_GETLINK, NLM_F_DUMP, sizeof(struct ifinfomsg));
	mnl_attr_put_u32(&request.header, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	mnl_attr_put_u32(&request.header, IFLA_MASTER, ifindex);
	rc = netlink_ask(host->rtnetlink, &request, read_member, bond);
	if (!bond->members[0])
		bond->features = 0;
	for (size_t i = 0; !rc && i < MAX_MEMBERS && bond->members[i]; i++) {
		struct device_facts member;

		rc = read_plain_facts(host, bond->members[i], &member);
		/* A member runs its bond's program, and does not say so. */
		member.native = bond->native;
		rc = rc ?: find_features(host, bond->members[i], &member);
		bond->features &= member.features;
	}
	/* A member that has just gone is no reason to forget the bond. */
	return rc == -ENODEV ? -EAGAIN : rc;
}

int driver_read(struct host *host, __u32 ifindex, struct device_facts *facts)
{
	int rc = read_plain_facts(host, ifindex, facts);

	if (rc || !facts->ethernet)
		return rc;
	if (strcmp(facts->kind, BOND_KIND) == 0)
		return find_members(host, ifindex, facts);
	return find_features(host, ifindex, facts);
}

__u32 driver_vlan_parent(const struct nlmsghdr *message)
{
	const size_t header = sizeof(struct ifinfomsg);
	const struct nlattr *info = netlink_find(message, header, IFLA_LINKINFO);
	char kind[sizeof(VLAN_KIND)];

	netlink_string(netlink_find_in(info, IFLA_INFO_KIND), kind, sizeof(kind));
	if (strcmp(kind, VLAN_KIND) != 0 || netlink_find(message, header, IFLA_LINK_NETNSID))
		return 0;
	return netlink_number(netlink_find(message, header, IFLA_LINK));
}

static void read_vlan(const struct nlmsghdr *message, void *host)
{
	struct device *parent = device_find(host, driver_vlan_parent(message));

	if (parent)
		parent->has_vlans = true;
}

int driver_find_vlans(struct host *host)
{
	struct netlink_request request;
	struct nlattr *filter;

	for (struct device *device = host->devices; device; device = device->hh.next)
		device->has_vlans = false;
	netlink_begin(&request, RTM_GETLINK, NLM_F_DUMP, sizeof(struct ifinfomsg));
	mnl_attr_put_u32(&request.header, IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	filter = mnl_attr_nest_start(&request.header, IFLA_LINKINFO);
	mnl_attr_put_strz(&request.header, IFLA_INFO_KIND, VLAN_KIND);
	mnl_attr_nest_end(&request.header, filter);
	return netlink_ask(host->rtnetlink, &request, read_vlan, host);
}

struct family {
	__u16 id;
	unsigned int groups[2];
};

static void read_family(const struct nlmsghdr *message, void *context)
{
	const struct nlattr *groups = netlink_find(message, GENL_HDRLEN, CTRL_ATTR_MCAST_GROUPS);
	const struct nlattr *group;
	struct family *family = context;
	char name[GENL_NAMSIZ];

	family->id = netlink_number(netlink_find(message, GENL_HDRLEN, CTRL_ATTR_FAMILY_ID));
	for (__u16 i = 1; (group = netlink_find_in(groups, i)); i++) {
		netlink_string(netlink_find_in(group, CTRL_ATTR_MCAST_GRP_NAME), name,
			       sizeof(name));
		if (strcmp(name, NETDEV_GROUP) == 0)
			family->groups[0] =
				netlink_number(netlink_find_in(group, CTRL_ATTR_MCAST_GRP_ID));
	}
}

__u32 driver_notified_device(const struct nlmsghdr *message)
{
	return netlink_number(netlink_find(message, GENL_HDRLEN, NETDEV_IFINDEX));
}

int driver_open(struct host *host, struct event_base *loop, netlink_reader *changed)
{
	struct netlink_request request;
	struct family family = { 0 };
	int rc;

	/* Any socket takes the ioctl, for the devices of its namespace. */
	host->ethtool_fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (host->ethtool_fd < 0)
		return -errno;
	rc = netlink_open(NETLINK_GENERIC, &host->genetlink);
	if (rc)
		return rc;
	begin_generic(&request, GENL_ID_CTRL, CTRL_CMD_GETFAMILY);
	mnl_attr_put_strz(&request.header, CTRL_ATTR_FAMILY_NAME, NETDEV_FAMILY);
	rc = netlink_ask(host->genetlink, &request, read_family, &family);
	if (rc)
		return rc == -ENOENT ? 0 : rc;
	host->netdev_family = family.id;
	return monitor_open(loop, NETLINK_GENERIC, family.groups, changed, host,
			    &host->netdev_monitor);
}

void driver_close(struct host *host)
{
	monitor_close(host->netdev_monitor);
	netlink_close(host->genetlink);
	cleanup_fd(&host->ethtool_fd);
}
