/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Writing to Redis. What waits is a call, not a change: its record is made when its turn comes. A
 * call that Redis never heard of leaves nothing behind. So however long Redis is away, the backlog
 * is no longer than the calls that are live, and those that were when it went.
 */
#include <event2/event.h>
#include <stdio.h>
#include <utlist.h>

#include "store/cluster.h"
#include "store/redis.h"

#define WINDOW 64 /* writes that wait for their reply */

const char *replica_home(const struct replica *replica)
{
	return replica ? replica->home->name : "";
}

struct replica *replica_find(const struct cluster *cluster, struct span key)
{
	struct replica *replica;

	HASH_FIND(hh, cluster->replicas, key.data, key.length, replica);
	return replica;
}

static void flush_soon(struct cluster *cluster)
{
	if (cluster->in_step && cluster->queue)
		event_active(cluster->flush, EV_TIMEOUT, 0);
}

void replica_queue(struct cluster *cluster, struct replica *replica)
{
	if (replica->queued || !replica->home->present)
		return;
	replica->queued = true;
	cluster->queued++;
	DL_APPEND(cluster->queue, replica);
	flush_soon(cluster);
}

static void dequeue(struct cluster *cluster, struct replica *replica)
{
	if (!replica->queued)
		return;
	replica->queued = false;
	cluster->queued--;
	DL_DELETE(cluster->queue, replica);
}

static void free_if_done(struct cluster *cluster, struct replica *replica)
{
	if (replica->entry || replica->queued || replica->sending)
		return;
	HASH_DELETE(hh, cluster->replicas, replica);
	free(replica);
}

void replica_withdraw(struct cluster *cluster, struct replica *replica)
{
	dequeue(cluster, replica);
	free_if_done(cluster, replica);
}

int cluster_attach(struct cluster *cluster, struct entry *entry, const struct call *call,
		   const char *named)
{
	if (!cluster)
		return 0;

	const struct home *home = cluster_home(cluster, call, named);
	char key[KEY_SIZE];
	size_t length = snprintf(key, sizeof(key), KEY_PREFIX "%s/%s", home->name, call->id);
	struct replica *replica = replica_find(cluster, (struct span){ key, length });

	if (!replica) {
		replica = calloc(1, sizeof(*replica) + length + 1);
		if (!replica)
			return -ENOMEM;
		memcpy(replica->key, key, length);
		HASH_ADD_KEYPTR(hh, cluster->replicas, replica->key, length, replica);
		if (!replica->hh.tbl) {
			free(replica);
			return -ENOMEM;
		}
	}
	replica->home = home;
	replica->entry = entry;
	replica->exists |= named[0] != '\0';
	entry->replica = replica;
	return 0;
}

void cluster_publish(struct cluster *cluster, struct entry *entry)
{
	if (cluster)
		replica_queue(cluster, entry->replica);
}

void cluster_detach(struct cluster *cluster, struct entry *entry)
{
	struct replica *replica = entry->replica;

	if (!replica)
		return;
	entry->replica = NULL;
	replica->entry = NULL;
	replica->revision = entry->revision;
	if (replica->exists && replica->home->present)
		replica_queue(cluster, replica);
	else
		replica_withdraw(cluster, replica);
}

static void on_written(redisAsyncContext *connection, void *reply, void *argument)
{
	struct cluster *cluster = redis_context(connection);
	struct replica *replica = argument;

	replica->sending--;
	cluster->sending--;
	if (!redis_succeeded(connection, reply))
		replica_queue(cluster, replica);
	free_if_done(cluster, replica);
	flush_soon(cluster);
}

static bool send_write(struct cluster *cluster, struct replica *replica)
{
	struct entry *entry = replica->entry;
	struct span bytes;

	if (!entry)
		return redis_command(cluster->redis, on_written, replica, "DEL %s", replica->key);
	if (store_encode(cluster->store, entry, entry->call, &bytes))
		return false;
	replica->exists = true;
	return redis_command(cluster->redis, on_written, replica, "SET %s %b EX %u", replica->key,
			     bytes.data, bytes.length, cluster_expiry(cluster));
}

void replicas_flush(struct cluster *cluster)
{
	while (cluster->in_step && redis_is_up(cluster->redis) && cluster->queue &&
	       cluster->sending < WINDOW) {
		struct replica *replica = cluster->queue;

		/* A record that cannot be made has its next try when it is refreshed. */
		if (send_write(cluster, replica)) {
			replica->sending++;
			cluster->sending++;
			redis_command(cluster->redis, NULL, NULL, "PUBLISH %s %s:%s",
				      replica->home->channel, cluster->node, replica->key);
		}
		replica_withdraw(cluster, replica);
	}
}
