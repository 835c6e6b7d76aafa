/* SPDX-License-Identifier: BSD-2-Clause */
/* Joins a route, its device and its neighbour into what XDP needs, and keeps that current. */
#include "net/internal.h"

#include <utlist.h>

/* So many unused entries are kept, for the next call to the same place. */
#define MAX_IDLE 1024
/* Routes looked up in one turn of the loop: about a millisecond's worth. */
#define SLICE 128
/* A routing daemon can change routes without end, and each telling costs a walk of the flows. */
#define SWEEP_GAP (200 * MILLISECOND)
#define TELL_GAP  (20 * MILLISECOND)

struct next_hop_key {
	struct ip to;
	__u32 address;
};

struct next_hop {
	struct next_hop_key key;
	struct hop value;

	__u32 route_mtu;
	__u8 route_state; /* enum hop_state */
	bool ipsec;
	bool by_loopback;	 /* a filter can hand packets to that address of this host */
	unsigned int generation; /* of the sweep that last looked the route up */
	unsigned int users;

	struct device *device;
	struct neighbour *neighbour;
	struct next_hop *prev, *next; /* among the neighbour's */
	struct next_hop *idle_prev, *idle_next;
	struct next_hop *in_bucket;
};

#define for_each_in_bucket(hops, bucket, each) \
	for (struct next_hop *each = (hops)->buckets[bucket]; each; (each) = (each)->in_bucket)

static size_t bucket_of(const struct next_hop_key *key)
{
	return hash_bytes(key, sizeof(*key)) % HOP_BUCKETS;
}

static struct hop compose(const struct next_hop *next_hop)
{
	struct hop hop;

	if (next_hop->by_loopback)
		return (struct hop){ .ifindex = LOOPBACK_IFINDEX,
				     .mtu = UINT16_MAX,
				     .state = HOP_LOCAL,
				     .abilities = HOP_TAKES_ROUTED };
	if (!next_hop->device)
		return (struct hop){ .state = next_hop->route_state };
	hop = device_hop(next_hop->device);
	if (next_hop->route_mtu && next_hop->route_mtu < hop.mtu)
		hop.mtu = next_hop->route_mtu;
	if (next_hop->route_state != HOP_READY || next_hop->ipsec)
		hop.state = HOP_NO_XDP;
	if (hop.state == HOP_READY && device_needs_neighbour(next_hop->device) &&
	    !(next_hop->neighbour && next_hop->neighbour->known))
		hop.state = HOP_NO_NEIGHBOUR;
	if (hop.state != HOP_READY)
		hop.abilities = 0;
	else if (next_hop->neighbour)
		memcpy(hop.to, next_hop->neighbour->mac, sizeof(hop.to));
	return hop;
}

static void update(struct host *host, struct next_hop *next_hop)
{
	struct hop value = compose(next_hop);

	if (memcmp(&value, &next_hop->value, sizeof(value)) == 0)
		return;
	next_hop->value = value;
	if (next_hop->users)
		pacer_ask(&host->hops.tell);
}

static void refresh_neighbour(struct host *host, struct neighbour *neighbour, bool insist)
{
	struct next_hop *next_hop;

	if (neighbour_refresh(host, neighbour, insist))
		DL_FOREACH(neighbour->hops, next_hop)
			update(host, next_hop);
}

void next_hops_follow_neighbour(struct host *host, struct neighbour *neighbour)
{
	refresh_neighbour(host, neighbour, false);
}

/*
 * This is not done at once, because `ip neigh flush` fails unless it gets to see an empty table.
 * Thousands may have gone together, so it is left to a sweep.
 */
void next_hops_revive_neighbours(struct host *host)
{
	for (struct neighbour *each = host->hops.neighbours; each; each = each->hh.next) {
		if (each->deleted) {
			next_hops_invalidate_routes(host);
			return;
		}
	}
}

static void set_neighbour(struct host *host, struct next_hop *next_hop, struct neighbour *neighbour)
{
	struct neighbour *former = next_hop->neighbour;

	if (neighbour == former)
		return;
	if (former) {
		DL_DELETE(former->hops, next_hop);
		if (!former->hops)
			neighbour_remove(host, former);
	}
	next_hop->neighbour = neighbour;
	if (neighbour)
		DL_APPEND(neighbour->hops, next_hop);
}

static void resolve(struct host *host, struct next_hop *next_hop)
{
	const struct next_hop_key *key = &next_hop->key;
	struct route route = route_look_up(host, key->address, &key->to);
	struct neighbour_key via = { route.via, route.ifindex };
	struct device *former = next_hop->device, *device = NULL;
	struct neighbour *neighbour = NULL;

	if (route.state == HOP_READY || route.state == HOP_NO_XDP) {
		device = device_get(host, route.ifindex);
		if (!device)
			route.state = HOP_NO_XDP;
	}
	next_hop->device = device;
	device_put(host, former);
	next_hop->route_state = route.state;
	next_hop->route_mtu = route.mtu;
	next_hop->ipsec =
		ipsec_covers(host->ipsec, &host->config->addresses[key->address].ip, &key->to);
	next_hop->by_loopback = route.state == HOP_LOCAL && host->address_devices[key->address] &&
				xdp_mode_has_filters(host->options.xdp_mode) &&
				!host->config->realms[key->address].name[0];
	next_hop->generation = host->hops.generation;

	if (route.state == HOP_READY && device_needs_neighbour(device))
		neighbour = neighbour_find(host, &via) ?: neighbour_add(host, &via);
	set_neighbour(host, next_hop, neighbour);
	if (neighbour && neighbour->generation != host->hops.generation)
		refresh_neighbour(host, neighbour, true);
	update(host, next_hop);
}

static void wake(struct next_hops *hops, struct next_hop *next_hop)
{
	DL_DELETE2(hops->idle, next_hop, idle_prev, idle_next);
	hops->idle_count--;
}

static void destroy(struct host *host, struct next_hop *next_hop)
{
	struct next_hops *hops = &host->hops;

	if (!next_hop->users)
		wake(hops, next_hop);
	set_neighbour(host, next_hop, NULL);
	device_put(host, next_hop->device);
	LL_DELETE2(hops->buckets[bucket_of(&next_hop->key)], next_hop, in_bucket);
	free(next_hop);
}

struct next_hop *next_hop_get(struct host *host, unsigned int address, const struct ip *to)
{
	struct next_hop_key key = { *to, address };
	struct next_hop **bucket = &host->hops.buckets[bucket_of(&key)], *next_hop = *bucket;

	while (next_hop && memcmp(&next_hop->key, &key, sizeof(key)) != 0)
		next_hop = next_hop->in_bucket;
	if (!next_hop) {
		next_hop = calloc(1, sizeof(*next_hop));
		if (!next_hop)
			return NULL;
		next_hop->key = key;
		LL_PREPEND2(*bucket, next_hop, in_bucket);
		resolve(host, next_hop);
	} else {
		if (!next_hop->users)
			wake(&host->hops, next_hop);
		if (next_hop->generation != host->hops.generation)
			resolve(host, next_hop);
		else if (next_hop->neighbour && !next_hop->neighbour->known)
			refresh_neighbour(host, next_hop->neighbour, true);
	}
	next_hop->users++;
	return next_hop;
}

void next_hop_put(struct host *host, struct next_hop *next_hop)
{
	struct next_hops *hops = &host->hops;

	if (!next_hop || --next_hop->users)
		return;
	DL_APPEND2(hops->idle, next_hop, idle_prev, idle_next);
	if (++hops->idle_count > MAX_IDLE)
		destroy(host, hops->idle);
}

const struct hop *next_hop_value(const struct next_hop *next_hop)
{
	return &next_hop->value;
}

const char *next_hop_obstacle(const struct next_hop *next_hop, enum xdp_mode from)
{
	const struct device *device = next_hop->device;
	const char *why;

	if (!device)
		return NULL;
	if (next_hop->ipsec)
		return "an IPsec policy covers the destination";
	if (next_hop->route_state != HOP_READY)
		return "the route encapsulates packets";
	why = from == XDP_MODE_NATIVE ? device->no_frames : device->no_skbs;
	return why[0] ? why : NULL;
}

void next_hops_follow_devices(struct host *host)
{
	for (size_t i = 0; i < HOP_BUCKETS; i++)
		for_each_in_bucket(&host->hops, i, next_hop)
			update(host, next_hop);
}

void next_hops_drop_idle(struct host *host)
{
	while (host->hops.idle)
		destroy(host, host->hops.idle);
}

void next_hops_invalidate_routes(struct host *host)
{
	host->hops.generation++;
	pacer_ask(&host->hops.sweep);
}

static void sweep_slice(void *context)
{
	struct host *host = context;
	struct next_hops *hops = &host->hops;

	for (int done = 0; hops->left && done < SLICE; hops->left--) {
		for_each_in_bucket(hops, hops->left - 1, next_hop) {
			if (next_hop->generation != hops->generation) {
				resolve(host, next_hop);
				done++;
			}
		}
	}
	if (hops->left) {
		pacer_ask(&hops->slice);
	} else if (hops->another_lap) {
		hops->another_lap = false;
		pacer_ask(&hops->sweep);
	}
}

/* A sweep under way is never restarted, or endless changes would starve the last entries. */
static void sweep(void *context)
{
	struct next_hops *hops = &((struct host *)context)->hops;

	if (hops->left) {
		hops->another_lap = true;
		return;
	}
	hops->left = HOP_BUCKETS;
	sweep_slice(context);
}

static void tell(void *context)
{
	const struct host_listener *listener = &((struct host *)context)->listener;

	if (listener->on_hops)
		listener->on_hops(listener->context);
}

int next_hops_open(struct host *host, struct event_base *loop)
{
	struct next_hops *hops = &host->hops;

	if (pacer_open(&hops->sweep, loop, SWEEP_GAP, sweep, host) ||
	    pacer_open(&hops->slice, loop, 0, sweep_slice, host) ||
	    pacer_open(&hops->tell, loop, TELL_GAP, tell, host))
		return -ENOMEM;
	return 0;
}

void next_hops_close(struct host *host)
{
	for (size_t i = 0; i < HOP_BUCKETS; i++) {
		while (host->hops.buckets[i])
			destroy(host, host->hops.buckets[i]);
	}
	pacer_close(&host->hops.sweep);
	pacer_close(&host->hops.slice);
	pacer_close(&host->hops.tell);
}
