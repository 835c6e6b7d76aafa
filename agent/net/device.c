/* SPDX-License-Identifier: BSD-2-Clause */
#include "net/device.h"

#include <stdio.h>
#include <unistd.h>

#include "base/log.h"
#include "net/internal.h"

#define FIRST_PENALTY (5 * SECOND)
#define MAX_PENALTY   (3600 * SECOND)

/* A frame shares its page with XDP's headroom, the link header and the kernel's notes. */
#define PAGE_OVERHEAD 590

#define refuse(why, ...) (snprintf(why, PHRASE_SIZE, __VA_ARGS__), false)

static bool is_kind(const struct device *device, const char *kind)
{
	return strcmp(device->facts.kind, kind) == 0;
}

bool device_is_veth(const struct device *device)
{
	return is_kind(device, "veth");
}

bool device_is_bond(const struct device *device)
{
	return is_kind(device, "bond");
}

bool device_is_bridge(const struct device *device)
{
	return is_kind(device, "bridge");
}

/* These hand each packet on to a lower device's queue, where the stack finishes its checksum. */
static bool is_stacked(const struct device *device)
{
	return is_kind(device, "vlan") || device_is_bridge(device) || device_is_bond(device) ||
	       is_kind(device, "team") || is_kind(device, "macvlan");
}

bool device_is_plain(const struct device *device)
{
	/* A "tun" that is Ethernet is a tap. Other kinds want a route or metadata with a packet. */
	return device->facts.ethernet &&
	       (is_kind(device, "") || is_kind(device, "dsa") || is_kind(device, "tun") ||
		device_is_veth(device) || is_stacked(device));
}

bool device_takes_filter(const struct device *device)
{
	/* An address on a dummy device or a VRF gets its packets by some other device. */
	return device->ifindex == LOOPBACK_IFINDEX || device->facts.bare ||
	       (device->facts.ethernet && !is_kind(device, "dummy") && !is_kind(device, "vrf"));
}

/* These find the far end by themselves, and so need no route with a packet. */
static bool is_simple_tunnel(const struct device *device)
{
	return is_kind(device, "wireguard") || is_kind(device, "tun") || is_kind(device, "vxlan") ||
	       is_kind(device, "geneve");
}

bool device_needs_neighbour(const struct device *device)
{
	return device->facts.ethernet && device->facts.carrier &&
	       (device_is_plain(device) || (device->abilities & HOP_TAKES_TUNNELLED));
}

bool device_runs_native(const struct device *device, char why[PHRASE_SIZE])
{
	const struct device_facts *facts = &device->facts;

	if (device_is_bond(device) && !(facts->features & DRIVER_RUNS_XDP))
		return refuse(why, "%s is a bond whose mode or members offer no native XDP",
			      facts->name);
	if (is_stacked(device) && !device_is_bond(device))
		return refuse(why, "%s is a %s device", facts->name, facts->kind);
	if (strcmp(facts->driver, "hv_netvsc") == 0)
		return refuse(why, "%s (hv_netvsc) receives through a virtual function",
			      facts->name);
	if (!(facts->features & DRIVER_RUNS_XDP))
		return refuse(why, "the driver of %s (%s) offers no native XDP", facts->name,
			      facts->driver);
	if (facts->mtu + PAGE_OVERHEAD > (__u32)getpagesize() &&
	    !(facts->features & DRIVER_MULTI_BUFFER))
		return refuse(why, "the driver of %s (%s) offers no native XDP at an MTU of %u",
			      facts->name, facts->driver, facts->mtu);
	return true;
}

static bool takes_frames(const struct device *device, const struct device *from, bool takes,
			 char why[PHRASE_SIZE])
{
	const struct device_facts *facts = &device->facts;

	/* Even XDP_TX needs the other end of a veth to be polling. */
	if (device_is_veth(device) && !takes && facts->features_stated)
		return refuse(why, "%s is a veth whose peer has neither GRO nor an XDP program",
			      facts->name);
	if (device_is_veth(device) && !takes)
		return refuse(why,
			      "%s is a veth, and only Linux 6.3 tells if its peer takes XDP frames",
			      facts->name);
	/* A bond's frames come by one member, and may leave by another. */
	if (from == device && !device_is_bond(device))
		return true;
	if (device_is_bond(device) && !takes)
		return refuse(why, "%s is a bond whose members take no XDP frames", facts->name);
	if (is_stacked(device) && !device_is_bond(device))
		return refuse(why, "%s is a %s device, which takes no XDP frames", facts->name,
			      facts->kind);
	if (!takes)
		return refuse(why, "the driver of %s (%s) takes no redirected XDP frames",
			      facts->name, facts->driver);
	if (from && !(from->facts.features & DRIVER_REDIRECTS))
		return refuse(why, "the driver of %s (%s) cannot redirect XDP frames",
			      from->facts.name, from->facts.driver);
	return true;
}

bool device_takes_frames(const struct device *device, const struct device *from,
			 char why[PHRASE_SIZE])
{
	return takes_frames(device, from, device->facts.features & DRIVER_TAKES_FRAMES, why);
}

bool device_may_take_frames(const struct device *device, const struct device *from,
			    char why[PHRASE_SIZE])
{
	/* Whether a veth takes them is up to its peer. */
	__u32 signs = DRIVER_TAKES_FRAMES | (device_is_veth(device) ? 0 : DRIVER_REDIRECTS);

	return takes_frames(device, from, device->facts.features & signs, why);
}

/* Returns the way in which the device could be given a socket buffer. */
static __u8 skb_ability(const struct host *host, const struct device *device)
{
	if (device_is_plain(device) || !xdp_mode_has_filters(host->options.xdp_mode) ||
	    !device_takes_filter(device) || device->ifindex == LOOPBACK_IFINDEX)
		return HOP_TAKES_SKBS;
	return is_simple_tunnel(device) ? HOP_TAKES_TUNNELLED : HOP_TAKES_ROUTED;
}

static bool can_send(const struct device *device, __u8 ability, char why[PHRASE_SIZE])
{
	const struct device_facts *facts = &device->facts;

	if (!facts->mtu)
		return refuse(why, "%s is gone", facts->name);
	if ((ability & (HOP_TAKES_FRAMES | HOP_TAKES_SKBS)) && !device_is_plain(device))
		return refuse(why, "%s is not a plain Ethernet device", facts->name);
	if (!facts->carrier)
		return refuse(why, "%s is down, or has no carrier", facts->name);
	if (device->distrusted & ability)
		return refuse(why, "%s has lately lost packets that XDP gave it", facts->name);
	why[0] = '\0';
	return true;
}

/* A hop does not know where a packet came in, so every native device must be able to use it. */
static bool takes_frames_from_all(const struct host *host, const struct device *device,
				  char why[PHRASE_SIZE])
{
	bool any = false;

	for (unsigned int i = 0; i < host->config->address_count; i++) {
		const struct device *from = host->address_devices[i];

		if (!from || !from->facts.native)
			continue;
		if (!device_takes_frames(device, from, why))
			return false;
		any = true;
	}
	return any || device_takes_frames(device, NULL, why);
}

/* Returns whether the abilities changed. */
static bool update_abilities(const struct host *host, struct device *device)
{
	__u8 before = device->abilities;

	if (device->distrusted && clock_precise() >= device->distrusted_until)
		device->distrusted = 0;
	device->abilities = 0;
	if (can_send(device, HOP_TAKES_FRAMES, device->no_frames) &&
	    takes_frames_from_all(host, device, device->no_frames))
		device->abilities |= HOP_TAKES_FRAMES;
	if (can_send(device, skb_ability(host, device), device->no_skbs)) {
		device->abilities |= skb_ability(host, device);
		if (device->facts.checksums || device_is_veth(device) || is_stacked(device))
			device->abilities |= HOP_FINISHES_CHECKSUMS;
	}
	return device->abilities != before;
}

/* Returns whether the facts changed. */
static bool reread(struct host *host, struct device *device)
{
	struct device_facts facts;
	int rc = driver_read(host, device->ifindex, &facts);

	device->stale = rc && rc != -ENODEV;
	/* A list changed as it was read, and the next turn will do better. */
	if (rc == -EINTR || rc == -EAGAIN)
		return false;
	if (rc) {
		memset(&facts, 0, sizeof(facts));
		memcpy(facts.name, device->facts.name, sizeof(facts.name));
	}
	if (memcmp(&facts, &device->facts, sizeof(facts)) == 0)
		return false;
	device->facts = facts;
	device->distrusted = 0;
	device->penalty = 0;
	return true;
}

bool devices_refresh(struct host *host)
{
	struct device *device, *next;
	bool changed = false;

	HASH_ITER(hh, host->devices, device, next)
		if (device->stale)
			changed |= reread(host, device);
	HASH_ITER(hh, host->devices, device, next)
		changed |= update_abilities(host, device);
	return changed;
}

void device_distrust(struct device *device, __u8 abilities)
{
	/* What is withheld already needs no second reason. */
	if (!(abilities & device->abilities))
		return;
	device->distrusted |= abilities & device->abilities;
	device->penalty = device->penalty ? device->penalty * 4 : FIRST_PENALTY;
	if (device->penalty > MAX_PENALTY)
		device->penalty = MAX_PENALTY;
	device->distrusted_until = clock_precise() + device->penalty;
	log_warning(
		"%s refused packets from XDP; media that leaves by it takes a slower path for %llu s",
		device->facts.name, device->penalty / SECOND);
}

struct device *device_find(const struct host *host, __u32 ifindex)
{
	struct device *device;

	HASH_FIND(hh, host->devices, &ifindex, sizeof(ifindex), device);
	return device;
}

struct device *device_get(struct host *host, __u32 ifindex)
{
	struct device *device = device_find(host, ifindex);

	if (!device) {
		device = calloc(1, sizeof(*device));
		if (!device)
			return NULL;
		device->ifindex = ifindex;
		HASH_ADD(hh, host->devices, ifindex, sizeof(ifindex), device);
		if (!device->hh.tbl) {
			free(device);
			return NULL;
		}
		reread(host, device);
		update_abilities(host, device);
	}
	device->users++;
	return device;
}

void device_put(struct host *host, struct device *device)
{
	if (!device || --device->users)
		return;
	HASH_DEL(host->devices, device);
	free(device);
}

struct hop device_hop(const struct device *device)
{
	struct hop hop = {
		.ifindex = device->ifindex,
		.mtu = device->facts.mtu < UINT16_MAX ? device->facts.mtu : UINT16_MAX,
		.state = device->abilities ? HOP_READY : HOP_NO_XDP,
		.abilities = device->abilities,
	};

	memcpy(hop.from, device->facts.mac, sizeof(hop.from));
	return hop;
}
