/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/cluster.h"

#include <event2/event.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "store/follow.h"
#include "store/redis.h"

#define DEFAULT_EXPIRY 86400
#define START_PATIENCE SECOND

static const struct timeval probe_period = { .tv_sec = 1 };

DEFINE_CLEANUP(struct event_base, event_base_free)

static void add_home(struct cluster *cluster, const struct interface *interface)
{
	struct home *home = &cluster->homes[cluster->home_count];
	bool translated = !ip_equal(&interface->local, &interface->advertised);

	/* Two nodes that are each behind a NAT may well have the same local address. */
	snprintf(home->name, sizeof(home->name), "%.61s%s%.45s",
		 zoned_string(&interface->local, interface->realm), translated ? "!" : "",
		 translated ? ip_string(&interface->advertised) : "");
	for (size_t i = 0; i < cluster->home_count; i++) {
		if (strcmp(cluster->homes[i].name, home->name) == 0)
			return;
	}

	char channel[sizeof(home->channel)];

	snprintf(channel, sizeof(channel), "latchd/%u/%s", cluster->store->options->redis.database,
		 home->name);
	memcpy(home->channel, channel, sizeof(channel));
	home->interface = interface;
	home->present = datapath_has_address(cluster->store->datapath, interface);
	cluster->channels[cluster->home_count++] = home->channel;
}

/* The flows of a foreign call are ready, so media moves while each call waits for its turn. */
static size_t hand_over(struct cluster *cluster, const struct home *home)
{
	size_t count = 0;

	for (struct replica *replica = cluster->replicas; replica; replica = replica->hh.next) {
		if (replica->home != home || !replica->entry)
			continue;
		replica->missed = 0;
		turns_ask(&cluster->store->turns, &replica->hand_over);
		count++;
	}
	return count;
}

static void on_address(void *context)
{
	struct cluster *cluster = context;

	for (struct home *home = cluster->homes; home < cluster->homes + cluster->home_count;
	     home++) {
		bool present = datapath_has_address(cluster->store->datapath, home->interface);

		if (home->present == present)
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
			/* Records that are still unsent could overwrite the next node's. */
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

	cluster->in_step = cluster->reading = cluster->read_again = false;
}

static void on_probe(evutil_socket_t fd, short what, void *cluster)
{
	(void)fd, (void)what;
	follow_probe(cluster);
}

int cluster_open(struct store *store, struct error *err)
{
	const struct datapath_options *options = datapath_options(store->datapath);
	struct cluster *cluster = calloc(1, sizeof(*cluster));

	if (!cluster)
		return error_no_memory(err);
	store->cluster = cluster;
	cluster->store = store;
	cluster->writer = (struct turn){ .run = replicas_send, .context = cluster };
	cluster->expiry = store->options->redis.expires ?: DEFAULT_EXPIRY;
	if (store->refresh_period > cluster->expiry * SECOND / 3)
		store->refresh_period = cluster->expiry * SECOND / 3;
	snprintf(cluster->node, sizeof(cluster->node), NODE_PREFIX "%016" PRIx64,
		 hash_bytes("node", 4));
	for (size_t i = 0; i < options->interface_count; i++)
		add_home(cluster, &options->interfaces[i]);
	cluster->listener =
		(struct datapath_listener){ .on_address = on_address, .context = cluster };
	datapath_listen(store->datapath, &cluster->listener);

	cluster->probe = event_new(store->loop, -1, EV_PERSIST, on_probe, cluster);
	if (!cluster->probe || turns_init(&cluster->turns, store->loop) ||
	    seal_init(&cluster->seal, store->options->redis.secret))
		return error_no_memory(err);
	evtimer_add(cluster->probe, &probe_period);
	return 0;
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
 * Reads the stored calls on a loop of its own, so that requests wait. Otherwise the first ones
 * would not find their calls, and new calls might be given their ports.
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
	const struct call_counters *counters = calls_counters(cluster->store->calls);

	if (!counters->live)
		read_before_serving(cluster);
	return connect_on(cluster, cluster->store->loop) ? error_no_memory(err) : 0;
}

void cluster_close(struct cluster *cluster)
{
	struct replica *replica, *next;

	if (!cluster)
		return;
	replicas_flush(cluster);
	redis_close(cluster->redis);
	HASH_ITER(hh, cluster->replicas, replica, next) {
		turns_cancel(&cluster->store->turns, &replica->hand_over);
		if (replica->entry)
			replica->entry->replica = NULL;
		replica->entry = NULL;
		replica_withdraw(replica);
	}
	turns_fini(&cluster->turns);
	if (cluster->probe)
		event_free(cluster->probe);
	datapath_unlisten(cluster->store->datapath, &cluster->listener);
	free(cluster);
}

void cluster_figures(const struct cluster *cluster, struct store_figures *figures)
{
	figures->redis.configured = true;
	figures->redis.connected = redis_is_up(cluster->redis);
	figures->redis.backlog = cluster->queued + cluster->sending;
	figures->redis.errors = redis_errors(cluster->redis);
}
