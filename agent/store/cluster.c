/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/cluster.h"

#include <event2/event.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "store/redis.h"

#define DEFAULT_EXPIRY 86400
#define START_PATIENCE SECOND

DEFINE_CLEANUP(struct event_base, event_base_free)

static void add_home(struct cluster *cluster, const struct interface *interface)
{
	struct home *home = &cluster->homes[cluster->home_count];
	bool translated = !ip_equal(&interface->local, &interface->advertised);

	/* Two nodes that are each behind a NAT may well have the same local address. */
	snprintf(home->name, sizeof(home->name), "%.45s%s%.45s", ip_string(&interface->local),
		 translated ? "!" : "", translated ? ip_string(&interface->advertised) : "");
	for (size_t i = 0; i < cluster->home_count; i++) {
		if (strcmp(cluster->homes[i].name, home->name) == 0)
			return;
	}

	char channel[sizeof(home->channel)];

	snprintf(channel, sizeof(channel), "latchd/%u/%s", cluster->store->options->redis.database,
		 home->name);
	memcpy(home->channel, channel, sizeof(channel));
	home->interface = interface;
	home->present = datapath_has_address(cluster->store->datapath, &interface->local);
	cluster->channels[cluster->home_count++] = home->channel;
}

const struct home *cluster_home(const struct cluster *cluster, const struct call *call,
				const char *named)
{
	const struct home *first = cluster->homes, *end = first + cluster->home_count;

	for (const struct home *home = first; home < end; home++) {
		if (strcmp(home->name, named) == 0)
			return home;
	}
	call_for_each_pair(call, pair) {
		for (const struct home *home = first; pair.ports->port && home < end; home++) {
			if (ip_equal(&home->interface->local, &pair.ports->local) &&
			    ip_equal(&home->interface->advertised, &pair.ports->advertised))
				return home;
		}
	}
	return first;
}

bool cluster_is_away(const struct cluster *cluster, const struct call *call, const char *named)
{
	return cluster && !cluster_home(cluster, call, named)->present;
}

/* The flows of a foreign call are ready, so media is moving before this has run. */
static size_t hand_over(struct cluster *cluster, const struct home *home)
{
	struct replica *replica, *next;
	size_t count = 0;

	HASH_ITER(hh, cluster->replicas, replica, next) {
		struct entry *entry = replica->entry;

		if (replica->home != home)
			continue;
		replica_withdraw(cluster, replica);
		if (!entry)
			continue;
		call_set_foreign(entry->call, !home->present);
		if (home->present)
			store_touch(cluster->store, entry);
		else
			store_unfile(cluster->store, entry);
		count++;
	}
	return count;
}

static void on_address(void *context, const struct ip *local, bool present)
{
	struct cluster *cluster = context;

	for (struct home *home = cluster->homes; home < cluster->homes + cluster->home_count;
	     home++) {
		if (!ip_equal(&home->interface->local, local) || home->present == present)
			continue;
		home->present = present;

		size_t count = hand_over(cluster, home);

		if (present) {
			log_notice("%s is on this host: taking over its calls (%zu)", home->name,
				   count);
			follow_all(cluster);
		} else {
			log_notice("%s has left this host: standing by for its calls (%zu)",
				   home->name, count);
			redis_reset(cluster->redis);
		}
	}
}

static void on_up(void *cluster)
{
	follow_all(cluster);
}

static void on_down(void *context)
{
	struct cluster *cluster = context;

	cluster->in_step = cluster->scanning = cluster->scan_again = false;
}

static void on_flush(evutil_socket_t fd, short what, void *cluster)
{
	(void)fd;
	(void)what;
	replicas_flush(cluster);
}

int cluster_open(struct store *store, struct event_base *loop, struct error *err)
{
	const struct datapath_options *options = datapath_options(store->datapath);
	struct cluster *cluster = calloc(1, sizeof(*cluster));

	if (!cluster)
		return error_no_memory(err);
	store->cluster = cluster;
	cluster->store = store;
	cluster->loop = loop;
	snprintf(cluster->node, sizeof(cluster->node), "%016" PRIx64, hash_bytes("node", 4));
	for (size_t i = 0; i < options->interface_count; i++)
		add_home(cluster, &options->interfaces[i]);
	cluster->listener =
		(struct datapath_listener){ .on_address = on_address, .context = cluster };
	datapath_listen(store->datapath, &cluster->listener);

	cluster->flush = evtimer_new(loop, on_flush, cluster);
	return cluster->flush ? 0 : error_no_memory(err);
}

static int connect_on(struct cluster *cluster, struct event_base *loop)
{
	struct redis_handlers handlers = { on_up, on_down, follow_message, cluster,
					   cluster->channels };

	on_down(cluster);
	cluster->redis = redis_open(loop, &cluster->store->options->redis, &handlers);
	return cluster->redis ? 0 : -ENOMEM;
}

/*
 * Or the first requests would not find their calls, and new calls might be given their ports. It
 * has a loop of its own, so that those requests wait.
 */
static void read_before_serving(struct cluster *cluster)
{
	auto_with(event_base_free) struct event_base *loop = event_base_new();

	if (!loop || connect_on(cluster, loop))
		return;
	cluster->progress = clock_coarse();
	while (!cluster->in_step && !redis_errors(cluster->redis) &&
	       clock_coarse() - cluster->progress < START_PATIENCE)
		event_base_loop(loop, EVLOOP_ONCE);
	redis_close(cluster->redis);
}

int cluster_start(struct cluster *cluster, struct error *err)
{
	if (!cluster)
		return 0;
	if (!calls_first(cluster->store->calls))
		read_before_serving(cluster);
	return connect_on(cluster, cluster->loop) ? error_no_memory(err) : 0;
}

void cluster_close(struct cluster *cluster)
{
	struct replica *replica, *next;

	if (!cluster)
		return;
	if (cluster->redis)
		replicas_flush(cluster);
	redis_close(cluster->redis);
	HASH_ITER(hh, cluster->replicas, replica, next) {
		if (replica->entry)
			replica->entry->replica = NULL;
		replica->entry = NULL;
		replica_withdraw(cluster, replica);
	}
	if (cluster->flush)
		event_free(cluster->flush);
	datapath_unlisten(cluster->store->datapath, &cluster->listener);
	free(cluster);
}

unsigned int cluster_expiry(const struct cluster *cluster)
{
	return cluster->store->options->redis.expires ?: DEFAULT_EXPIRY;
}

void cluster_figures(const struct cluster *cluster, struct store_figures *figures)
{
	if (!cluster)
		return;
	figures->redis.configured = true;
	figures->redis.connected = redis_is_up(cluster->redis);
	figures->redis.backlog = cluster->queued + cluster->sending;
	figures->redis.errors = redis_errors(cluster->redis);
}
