/* SPDX-License-Identifier: BSD-2-Clause */
/* Listens to the kernel, and keeps track of which device has each relay address. */
#include "net/internal.h"

#include <event2/event.h>
#include <linux/rtnetlink.h>

#include "base/log.h"

#define SETTLE_GAP (20 * MILLISECOND)
/* Path MTUs and ICMP redirects change a route with no notification. */
#define TICKS_PER_SWEEP 30

DEFINE_CLEANUP(struct host, host_close)

bool host_has_address(const struct host *host, unsigned int address)
{
	return host->address_devices[address];
}

bool host_is_local(const struct host *host, unsigned int address, const struct ip *ip)
{
	return locals_find(host, address, ip);
}

const struct device *host_device(const struct host *host, unsigned int address)
{
	return host->address_devices[address];
}

void host_watch_devices(struct host *host, void (*changed)(void *context), void *context)
{
	host->on_devices = changed;
	host->on_devices_context = context;
}

const char *host_device_name(const struct host *host, unsigned int address)
{
	const struct device *device = host->address_devices[address];

	return device ? device->facts.name : NULL;
}

/*
 * Packets for a service address on lo most likely come in by the default route's device. Once that
 * is found it is kept, so that a flapping route does not have NICs reset.
 */
static __u32 find_entrance(struct host *host, unsigned int address)
{
	const struct ip *ip = &host->config->addresses[address].ip;
	const struct device *former = host->address_devices[address];
	__u32 ifindex = locals_find(host, address, ip);
	struct route route;
	struct ip afar;

	if (ifindex != LOOPBACK_IFINDEX || ip_is_loopback(ip) ||
	    host->config->realms[address].name[0])
		return ifindex;
	if (former && former->ifindex != LOOPBACK_IFINDEX && device_takes_filter(former))
		return former->ifindex;
	/* From the ranges for benchmarks, to which few hosts have a route of their own. */
	ip_parse(ip_is_v4(ip) ? SPAN("198.18.0.1") : SPAN("2001:2::1"), &afar);
	route = route_look_up(host, address, &afar);
	return route.state == HOP_READY ? route.ifindex : ifindex;
}

/* Returns whether any address moved. */
static bool place_addresses(struct host *host)
{
	bool moved = false;

	for (unsigned int i = 0; i < host->config->address_count; i++) {
		__u32 ifindex = find_entrance(host, i);
		struct device *former = host->address_devices[i];

		if (ifindex == (former ? former->ifindex : 0))
			continue;
		host->address_devices[i] = ifindex ? device_get(host, ifindex) : NULL;
		device_put(host, former);
		moved = true;
	}
	return moved;
}

/*
 * XDP reads these as they are written. A mixture can only send a packet up to the socket path, or
 * give a new latch a return hop that the agent is about to replace.
 */
static void publish_addresses(struct host *host)
{
	for (unsigned int i = 0; i < host->config->address_count; i++) {
		struct relay_address *address = &host->config->addresses[i];
		const struct device *device = host->address_devices[i];
		struct hop hop = device ? device_hop(device) : (struct hop){ 0 };

		/* Only the agent can tell whether a policy covers a new latch. */
		if (ipsec_covers(host->ipsec, &address->ip, NULL))
			hop.abilities = 0;
		if (memcmp(&hop, &address->device, sizeof(hop)) != 0)
			address->device = hop;
		if (address->trunk != (device && device->has_vlans))
			address->trunk = !address->trunk;
		WRITE_ONCE(host->config->realms[i].vrf, realms_vrf_of(host, hop.ifindex));
	}
}

static void publish_members(struct host *host)
{
	struct bond_member members[MEMBER_SLOTS] = { 0 };

	for (unsigned int i = 0; i < host->config->address_count; i++) {
		const struct device *bond = host->address_devices[i];

		for (size_t m = 0; bond && m < MAX_MEMBERS && bond->facts.members[m]; m++)
			members[bond->facts.members[m] % MEMBER_SLOTS] =
				(struct bond_member){ bond->facts.members[m], bond->ifindex };
	}
	memcpy(host->config->members, members, sizeof(members));
}

static int refresh(struct host *host)
{
	bool changed, rerouted = ipsec_refresh(host->ipsec);
	int rc = 0;

	if (host->locals_stale) {
		rc = realms_read(host) ?: locals_read(host->rtnetlink, &host->locals);
		host->locals_stale = rc != 0;
		rerouted = true;
	}
	changed = place_addresses(host);
	if (changed || host->vlans_stale) {
		host->vlans_stale = driver_find_vlans(host) != 0;
		changed = true;
	}
	changed |= devices_refresh(host);
	publish_addresses(host);
	if (changed) {
		publish_members(host);
		host->devices_changed = true;
		next_hops_follow_devices(host);
	}
	if (changed || rerouted)
		next_hops_invalidate_routes(host);
	return rc;
}

static void settle(void *context)
{
	struct host *host = context;

	refresh(host);
	if (host->devices_changed && host->on_devices) {
		host->devices_changed = false;
		host->on_devices(host->on_devices_context);
	}
	for (unsigned int i = 0; i < host->config->address_count; i++) {
		struct confinement confinement = host_confinement(host, i);
		bool present = host_has_address(host, i);

		if (memcmp(&confinement, &host->told_confinement[i], sizeof(confinement)) != 0) {
			host->told_confinement[i] = confinement;
			if (host->listener.on_realm)
				host->listener.on_realm(host->listener.context, i);
		}
		if (present == host->told_present[i])
			continue;
		host->told_present[i] = present;
		if (host->listener.on_address)
			host->listener.on_address(host->listener.context, i, present);
	}
}

void host_reread_devices(struct host *host)
{
	for (unsigned int i = 0; i < host->config->address_count; i++)
		if (host->address_devices[i])
			host->address_devices[i]->stale = true;
	refresh(host);
	if (host->devices_changed)
		pacer_ask(&host->settle);
}

/* What is invalidated is read again from the event loop. */
static void invalidate_device(struct host *host, __u32 ifindex)
{
	/* Any device may have joined a bond, or left one. */
	for (struct device *device = host->devices; device; device = device->hh.next) {
		if (device->ifindex == ifindex || device_is_bond(device)) {
			device->stale = true;
			pacer_ask(&host->settle);
		}
	}
}

static void invalidate_all(struct host *host)
{
	log_seldom(LOG_NOTICE, "netlink notifications were lost; reading the host's state again");
	for (struct device *device = host->devices; device; device = device->hh.next)
		device->stale = true;
	host->locals_stale = host->vlans_stale = true;
	pacer_ask(&host->settle);
}

void host_distrust_device(struct host *host, __u32 ifindex, __u8 abilities)
{
	struct device *device = device_find(host, ifindex);

	if (device)
		device_distrust(device, abilities);
	invalidate_device(host, ifindex);
}

/* Something was deleted from the device's traffic control, and our filter may have gone with it. */
static void follow_filters(struct host *host, __u32 ifindex)
{
	if (ifindex != LOOPBACK_IFINDEX && !device_find(host, ifindex))
		return;
	host->devices_changed = true;
	pacer_ask(&host->settle);
}

static void on_features(const struct nlmsghdr *message, void *host)
{
	if (message)
		invalidate_device(host, driver_notified_device(message));
	else
		invalidate_all(host);
}

static void on_notification(const struct nlmsghdr *message, void *context)
{
	struct host *host = context;
	struct neighbour *neighbour;

	if (!message) {
		invalidate_all(host);
		return;
	}
	switch (message->nlmsg_type) {
	case RTM_NEWNEIGH:
	case RTM_DELNEIGH:
	case RTM_GETNEIGH:
		neighbour = neighbour_named_by(host, message);
		if (neighbour)
			next_hops_follow_neighbour(host, neighbour);
		break;
	case RTM_NEWADDR:
	case RTM_DELADDR:
		host->locals_stale = true;
		pacer_ask(&host->settle);
		break;
	case RTM_NEWLINK:
	case RTM_DELLINK:
		invalidate_device(host,
				  ((struct ifinfomsg *)mnl_nlmsg_get_payload(message))->ifi_index);
		if (device_find(host, driver_vlan_parent(message))) {
			host->vlans_stale = true;
			pacer_ask(&host->settle);
		}
		if (config_has_realms(host->config)) {
			host->locals_stale = true;
			pacer_ask(&host->settle);
		}
		/* IPv4 routes die and revive with their device, unannounced. */
		next_hops_invalidate_routes(host);
		break;
	case RTM_DELQDISC:
	case RTM_DELTFILTER:
		follow_filters(host, ((struct tcmsg *)mnl_nlmsg_get_payload(message))->tcm_ifindex);
		break;
	case RTM_NEWQDISC:
	case RTM_NEWTFILTER:
		break;
	default:
		next_hops_invalidate_routes(host);
	}
}

/* Retries what could not be read, and lets distrust run out. */
static void on_tick(evutil_socket_t fd, short what, void *context)
{
	struct host *host = context;

	(void)fd, (void)what;
	if (++host->ticks % TICKS_PER_SWEEP == 0) {
		next_hops_drop_idle(host);
		next_hops_invalidate_routes(host);
	}
	next_hops_revive_neighbours(host);
	settle(host);
}

/* Subscribes before anything is read, so that no change falls in between. */
static int subscribe(struct host *host, struct event_base *loop)
{
	static const unsigned int groups[] = {
		RTNLGRP_LINK,	    RTNLGRP_NEIGH,	RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV6_IFADDR,
		RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV6_ROUTE, RTNLGRP_IPV4_RULE,   RTNLGRP_IPV6_RULE,
		RTNLGRP_NEXTHOP,    RTNLGRP_TC,		RTNLGRP_NONE,
	};
	static const struct timeval second = { .tv_sec = 1 };
	int rc;

	host->tick = event_new(loop, -1, EV_PERSIST, on_tick, host);
	if (!host->tick || event_add(host->tick, &second) || next_hops_open(host, loop) ||
	    pacer_open(&host->settle, loop, SETTLE_GAP, settle, host))
		return -ENOMEM;
	rc = netlink_open(NETLINK_ROUTE, &host->rtnetlink);
	if (!rc)
		rc = monitor_open(loop, NETLINK_ROUTE, groups, on_notification, host,
				  &host->monitor);
	if (!rc)
		rc = driver_open(host, loop, on_features);
	if (!rc && host->options.xdp_mode != XDP_MODE_OFF)
		rc = ipsec_open(host, loop);
	return rc;
}

/* The address that this host would most likely send from in place of `missing`. */
static struct ip_text likely_address(const struct host *host, const struct ip *missing)
{
	for (size_t i = 0; i < host->locals.count; i++) {
		const struct ip *ip = &host->locals.sorted[i].ip;

		if (ip_is_v4(ip) == ip_is_v4(missing) && !ip_is_loopback(ip) && !is_link_local6(ip))
			return ip_format(ip);
	}
	return (struct ip_text){ "ADDRESS" };
}

static int explain_absence(const struct host *host, unsigned int address, struct error *err)
{
	const struct ip *ip = &host->config->addresses[address].ip;
	const struct realm *realm = &host->config->realms[address];

	if (realm->name[0])
		return error_set(err, -EADDRNOTAVAIL, "--interface %s: %s %s",
				 zoned_string(ip, realm->name),
				 realm->ifindex ? "the address is not on"
						: "this host has no device or VRF named",
				 realm->name);
	return error_set(
		err, -EADDRNOTAVAIL,
		"--interface %s: the address is not on this host; if it is a public address that a NAT or cloud maps to this host, use the form ADDRESS!ADVERTISED, as in --interface '%s!%s'",
		ip_string(ip), likely_address(host, ip).text, ip_string(ip));
}

/* One realm that is down must not keep the others from starting. */
static int check_addresses(struct host *host, struct error *err)
{
	bool any = false;
	struct error why;

	for (unsigned int i = 0; i < host->config->address_count; i++) {
		host->told_confinement[i] = host_confinement(host, i);
		host->told_present[i] = host_has_address(host, i);
		any |= host->told_present[i];
	}
	for (unsigned int i = 0; i < host->config->address_count; i++) {
		if (host->told_present[i] || host->options.standby)
			continue;
		if (!any || !host->config->realms[i].name[0])
			return explain_absence(host, i, err);
		explain_absence(host, i, &why);
		log_warning("%s; the realm is down until that changes", why.text);
	}
	return 0;
}

int host_open(struct event_base *loop, const struct host_options *options,
	      struct relay_config *config, const struct host_listener *listener, struct host **host,
	      struct error *err)
{
	auto_with(host_close) struct host *fresh = calloc(1, sizeof(*fresh));
	int rc;

	if (!fresh)
		return error_no_memory(err);
	fresh->options = *options;
	fresh->config = config;
	fresh->listener = *listener;
	fresh->ethtool_fd = -1;
	fresh->locals_stale = true;
	rc = subscribe(fresh, loop) ?: refresh(fresh);
	if (rc)
		return error_set(
			err, rc,
			"cannot follow the host's addresses and routes: %s; latchd must be allowed AF_NETLINK sockets",
			strerror(-rc));
	rc = check_addresses(fresh, err);
	if (rc)
		return rc;
	*host = take_ptr(fresh);
	return 0;
}

void host_close(struct host *host)
{
	if (!host)
		return;
	next_hops_close(host);
	for (unsigned int i = 0; i < MAX_ADDRESSES; i++)
		device_put(host, host->address_devices[i]);
	ipsec_close(host->ipsec);
	driver_close(host);
	monitor_close(host->monitor);
	netlink_close(host->rtnetlink);
	pacer_close(&host->settle);
	if (host->tick)
		event_free(host->tick);
	free(host->locals.sorted);
	free(host->vrfs.all);
	free(host);
}
