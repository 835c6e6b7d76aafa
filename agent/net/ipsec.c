/* SPDX-License-Identifier: BSD-2-Clause */
/* IPsec policies, which no route reveals. XDP would send in the clear what they protect. */
#include "net/internal.h"

#include <linux/xfrm.h>

/* If more policies than this concern relay addresses, all media is taken to be covered. */
#define MAX_POLICIES 256

struct policy {
	struct network from;
	struct network to;
};

struct ipsec {
	struct host *host;
	struct netlink *netlink;
	struct monitor *monitor;
	bool stale;
	bool covers_all;
	size_t count;
	struct policy policies[MAX_POLICIES];
};

static struct network to_network(int family, const xfrm_address_t *address, unsigned int bits)
{
	size_t length = family == AF_INET ? sizeof(address->a4) : sizeof(address->a6);

	return (struct network){ netlink_ip_from(address, length), ip_mask(family, bits) };
}

static bool selects(const struct network *network, const struct ip *ip)
{
	return ip_is_v4(&network->ip) == ip_is_v4(ip) && network_contains(network, ip);
}

static bool acts_on_media(const struct nlmsghdr *message)
{
	const struct xfrm_userpolicy_info *info = mnl_nlmsg_get_payload(message);
	const struct nlattr *mark = netlink_find(message, sizeof(*info), XFRMA_MARK);

	if (info->dir != XFRM_POLICY_OUT || (info->sel.proto && info->sel.proto != IPPROTO_UDP))
		return false;
	/* These belong to a tunnel device, which the route shows. */
	if (netlink_find(message, sizeof(*info), XFRMA_IF_ID) ||
	    (mark && ((const struct xfrm_mark *)mnl_attr_get_payload(mark))->v))
		return false;
	return info->action == XFRM_POLICY_BLOCK ||
	       netlink_find(message, sizeof(*info), XFRMA_TMPL);
}

static void read_policy(const struct nlmsghdr *message, void *context)
{
	struct ipsec *ipsec = context;
	const struct relay_config *config = ipsec->host->config;
	struct xfrm_selector selector;
	struct policy policy;

	if (!acts_on_media(message))
		return;
	memcpy(&selector, mnl_nlmsg_get_payload(message), sizeof(selector));
	policy.from = to_network(selector.family, &selector.saddr, selector.prefixlen_s);
	policy.to = to_network(selector.family, &selector.daddr, selector.prefixlen_d);
	for (unsigned int i = 0; i < config->address_count; i++) {
		if (!selects(&policy.from, &config->addresses[i].ip))
			continue;
		if (ipsec->count < MAX_POLICIES)
			ipsec->policies[ipsec->count++] = policy;
		else
			ipsec->covers_all = true;
		return;
	}
}

bool ipsec_refresh(struct ipsec *ipsec)
{
	struct netlink_request request;

	if (!ipsec || !ipsec->stale)
		return false;
	ipsec->count = 0;
	ipsec->covers_all = false;
	netlink_begin(&request, XFRM_MSG_GETPOLICY, NLM_F_DUMP, 0);
	ipsec->stale = netlink_ask(ipsec->netlink, &request, read_policy, ipsec) != 0;
	ipsec->covers_all |= ipsec->stale;
	return true;
}

bool ipsec_covers(const struct ipsec *ipsec, const struct ip *from, const struct ip *to)
{
	if (!ipsec)
		return false;
	for (size_t i = 0; i < ipsec->count; i++)
		if (selects(&ipsec->policies[i].from, from) &&
		    (!to || selects(&ipsec->policies[i].to, to)))
			return true;
	return ipsec->covers_all;
}

static void on_policy(const struct nlmsghdr *message, void *context)
{
	struct ipsec *ipsec = context;

	/* Keys expire in the same group as policies. */
	if (message && message->nlmsg_type == XFRM_MSG_EXPIRE)
		return;
	ipsec->stale = true;
	pacer_ask(&ipsec->host->settle);
}

DEFINE_CLEANUP(struct ipsec, ipsec_close)

int ipsec_open(struct host *host, struct event_base *loop)
{
	static const unsigned int groups[] = { XFRMNLGRP_POLICY, XFRMNLGRP_EXPIRE, 0 };
	auto_with(ipsec_close) struct ipsec *ipsec = calloc(1, sizeof(*ipsec));
	int rc;

	if (!ipsec)
		return -ENOMEM;
	ipsec->host = host;
	ipsec->stale = true;
	rc = netlink_open(NETLINK_XFRM, &ipsec->netlink)
		     ?: monitor_open(loop, NETLINK_XFRM, groups, on_policy, ipsec, &ipsec->monitor);
	if (rc)
		return rc == -EPROTONOSUPPORT ? 0 : rc;
	host->ipsec = take_ptr(ipsec);
	return 0;
}

void ipsec_close(struct ipsec *ipsec)
{
	if (!ipsec)
		return;
	monitor_close(ipsec->monitor);
	netlink_close(ipsec->netlink);
	free(ipsec);
}
