/* SPDX-License-Identifier: BSD-2-Clause */
/* Asks for the route of a relay socket's datagram, so that rules and multipath count as well. */
#include "net/internal.h"

#include <linux/rtnetlink.h>

static enum hop_state state_of(const struct nlmsghdr *message)
{
	const struct rtmsg *answer = mnl_nlmsg_get_payload(message);

	switch (answer->rtm_type) {
	case RTN_UNICAST:
		return netlink_find(message, sizeof(*answer), RTA_ENCAP_TYPE) ? HOP_NO_XDP
									      : HOP_READY;
	case RTN_LOCAL:
	case RTN_ANYCAST:
		return HOP_LOCAL;
	case RTN_BROADCAST:
	case RTN_MULTICAST:
		return HOP_FORBIDDEN;
	default:
		return HOP_NO_ROUTE;
	}
}

static void read_route(const struct nlmsghdr *message, void *context)
{
	const size_t header = sizeof(struct rtmsg);
	const struct nlattr *gateway = netlink_find(message, header, RTA_GATEWAY);
	const struct nlattr *other_family = netlink_find(message, header, RTA_VIA);
	const struct nlattr *metrics = netlink_find(message, header, RTA_METRICS);
	struct route *route = context;

	route->state = state_of(message);
	route->ifindex = netlink_number(netlink_find(message, header, RTA_OIF));
	route->mtu = netlink_number(netlink_find_in(metrics, RTAX_MTU));
	if (gateway) {
		route->via = netlink_ip(gateway);
	} else if (other_family) {
		const struct rtvia *via = mnl_attr_get_payload(other_family);

		route->via = netlink_ip_from(via->rtvia_addr,
					     mnl_attr_get_payload_len(other_family) - sizeof(*via));
	}
}

static struct route ask(struct host *host, const struct ip *from, const struct ip *to,
			__u32 ifindex)
{
	struct route route = { .via = *to, .state = HOP_NO_ROUTE };
	struct netlink_request request;
	struct rtmsg *question = netlink_begin(&request, RTM_GETROUTE, 0, sizeof(*question));

	question->rtm_family = ip_family(to);
	question->rtm_dst_len = ip_is_v4(to) ? 32 : 128;
	netlink_put_ip(&request, RTA_DST, to);
	if (from) {
		question->rtm_src_len = question->rtm_dst_len;
		netlink_put_ip(&request, RTA_SRC, from);
	}
	mnl_attr_put_u8(&request.header, RTA_IP_PROTO, IPPROTO_UDP);
	if (ifindex)
		mnl_attr_put_u32(&request.header, RTA_OIF, ifindex);
	/* Unreachable, prohibited and blackhole routes come back as errors. */
	netlink_ask(host->rtnetlink, &request, read_route, &route);
	return route;
}

static struct route look_up_in_realm(struct host *host, unsigned int address, const struct ip *to)
{
	const struct relay_address *from = &host->config->addresses[address];
	__u32 realm = host->config->realms[address].ifindex;
	struct route route;

	if (ip_is_loopback(to))
		return (struct route){ .state = HOP_FORBIDDEN };
	if (!realm)
		return (struct route){ .state = HOP_NO_ROUTE };
	route = ask(host, &from->ip, to, is_link_local6(to) ? from->device.ifindex : realm);
	/* IPv6 holds to the device, as it does for a bound socket, only if no source is named. */
	if (!ip_is_v4(to) && !realms_include(host, address, route.ifindex))
		route = ask(host, NULL, to, realm);
	if (route.state == HOP_LOCAL || route.state == HOP_FORBIDDEN)
		return (struct route){ .state = HOP_FORBIDDEN };
	/* A VRF's table may lead to another's device, and one with no route falls back on main. */
	return realms_include(host, address, route.ifindex)
		       ? route
		       : (struct route){ .state = HOP_NO_ROUTE };
}

struct route route_look_up(struct host *host, unsigned int address, const struct ip *to)
{
	const struct relay_address *from = &host->config->addresses[address];

	if (!ip_is_unicast(to))
		return (struct route){ .state = HOP_FORBIDDEN };
	if (locals_find(host, address, to))
		return (struct route){ .state = HOP_LOCAL };
	if (ip_is_v4(to) != ip_is_v4(&from->ip))
		return (struct route){ .state = HOP_NO_ROUTE };
	if (host->config->realms[address].name[0])
		return look_up_in_realm(host, address, to);
	return ask(host, &from->ip, to, is_link_local6(to) ? from->device.ifindex : 0);
}

bool host_stays_in_realm(struct host *host, unsigned int address, const struct ip *to)
{
	enum hop_state state;

	if (!host->config->realms[address].name[0])
		return true;
	state = route_look_up(host, address, to).state;
	return state != HOP_NO_ROUTE && state != HOP_FORBIDDEN;
}

bool host_faces(struct host *host, unsigned int address, const struct ip *to)
{
	__u32 device = locals_find(host, address, to) ?: route_look_up(host, address, to).ifindex;

	return device && device == host->config->addresses[address].device.ifindex;
}
