/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Writing to Redis. What waits is a call, not a change: its record is made when its turn comes. A
 * call that Redis never heard of leaves nothing behind. So however long Redis is away, the backlog
 * is no longer than the calls that are live, and those that were when it went.
 */
#include "store/replica.h"

#include <stdio.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "forward/flow.h"
#include "store/redis.h"

#define WINDOW		 64  /* writes that wait for their reply */
#define TOMBSTONE_EXPIRY 600 /* seconds */
#define TOMBSTONE_MAGIC	 "latchd-ended"

struct home *home_of(struct cluster *cluster, const struct call *call, const char *named)
{
	struct home *first = cluster->homes, *end = first + cluster->home_count;

	for (struct home *home = first; home < end; home++) {
		if (strcmp(home->name, named) == 0)
			return home;
	}
	call_for_each_pair(call, pair) {
		for (struct home *home = first; pair.ports->port && home < end; home++) {
			if (interface_is_at(home->interface, &pair.ports->local,
					    pair.ports->realm) &&
			    ip_equal(&home->interface->advertised, &pair.ports->advertised))
				return home;
		}
	}
	return first;
}

__u64 count_packets(const struct call *call)
{
	__u64 packets = 0;

	call_for_each_pair(call, pair) {
		for (flow_id i = 0; pair_is_current(call, &pair) && i < 2; i++) {
			struct flow_report report;

			flow_report(calls_datapath(call->calls), pair.ports->flow + i, &report);
			packets += report.accepted.packets;
		}
	}
	return packets;
}

struct tombstone tombstone_read(struct span text)
{
	uint64_t revision, packets;

	if (!span_is(span_word(&text), TOMBSTONE_MAGIC) || !span_is(span_word(&text), "1") ||
	    span_to_number(span_word(&text), INT64_MAX, &revision) ||
	    span_to_number(span_word(&text), INT64_MAX, &packets))
		return (struct tombstone){ 0 };
	return (struct tombstone){ revision, packets, span_is(span_word(&text), "deleted") };
}

struct replica *replica_find(const struct cluster *cluster, struct span key)
{
	struct replica *replica;

	HASH_FIND(hh, cluster->replicas, key.data, key.length, replica);
	return replica;
}

int replica_attach(struct cluster *cluster, struct entry *entry, const struct call *call,
		   const char *named)
{
	struct home *home = home_of(cluster, call, named);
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
		replica->pass = cluster->pass;
		DL_APPEND2(cluster->by_reading, replica, read_before, read_after);
	}
	replica->cluster = cluster;
	replica->home = home;
	replica->entry = entry;
	replica->hand_over = (struct turn){ .run = entry_hand_over, .context = entry };
	if (named[0]) {
		replica->exists = true;
		replica->tombstone = (struct tombstone){ 0 };
	}
	replica->missed = 0;
	entry->replica = replica;
	return 0;
}

void replica_detach(struct replica *replica)
{
	struct entry *entry = replica->entry;
	const struct call *call = entry->call;

	turns_cancel(&entry->store->turns, &replica->hand_over);
	entry->replica = NULL;
	replica->entry = NULL;
	/* An offer that was refused has no revision, and leaves any earlier tombstone as it is. */
	if (entry->revision > replica->tombstone.revision)
		replica->tombstone = (struct tombstone){
			.revision = entry->revision,
			.packets = count_packets(call),
			.deleted = call->end && !call_end_is_timeout(call->end),
		};
	if (replica->exists && !call->foreign)
		replica_queue(replica);
	else
		replica_withdraw(replica);
}

void replica_was_read(struct replica *replica)
{
	struct cluster *cluster = replica->cluster;

	replica->pass = cluster->pass;
	DL_DELETE2(cluster->by_reading, replica, read_before, read_after);
	DL_APPEND2(cluster->by_reading, replica, read_before, read_after);
}

static bool can_send(const struct cluster *cluster)
{
	return cluster->in_step && cluster->queue && cluster->sending < WINDOW &&
	       redis_is_up(cluster->redis);
}

void replicas_resume(struct cluster *cluster)
{
	if (can_send(cluster))
		turns_ask(&cluster->turns, &cluster->writer);
}

/* A tombstone is owed even after the address has left, or the call would come back with it. */
static bool is_ours_to_write(const struct replica *replica)
{
	return !replica->entry || replica->home->present;
}

void replica_queue(struct replica *replica)
{
	struct cluster *cluster = replica->cluster;

	if (replica->queued || !is_ours_to_write(replica))
		return;
	replica->queued = true;
	cluster->queued++;
	DL_APPEND(cluster->queue, replica);
	replicas_resume(cluster);
}

static void free_if_done(struct replica *replica)
{
	struct cluster *cluster = replica->cluster;

	if (replica->entry || replica->queued || replica->sending)
		return;
	DL_DELETE2(cluster->by_reading, replica, read_before, read_after);
	HASH_DELETE(hh, cluster->replicas, replica);
	free(replica);
}

void replica_withdraw(struct replica *replica)
{
	if (replica->queued) {
		replica->queued = false;
		replica->cluster->queued--;
		DL_DELETE(replica->cluster->queue, replica);
	}
	free_if_done(replica);
}

static void on_written(redisAsyncContext *connection, void *reply, void *argument)
{
	struct replica *replica = argument;
	struct cluster *cluster = replica->cluster;

	replica->sending--;
	cluster->sending--;
	if (!redis_succeeded(connection, reply))
		replica_queue(replica);
	free_if_done(replica);
	replicas_resume(cluster);
}

/* Only the DEL must succeed: a Redis that is out of memory takes that, and nothing else. */
static bool send_tombstone(struct replica *replica)
{
	const struct tombstone *tombstone = &replica->tombstone;
	struct cluster *cluster = replica->cluster;
	char text[80];

	snprintf(text, sizeof(text), TOMBSTONE_MAGIC " 1 %llu %llu %s", tombstone->revision,
		 tombstone->packets, tombstone->deleted ? "deleted" : "silent");
	if (!redis_command(cluster->redis, on_written, replica, "DEL %s", replica->key))
		return false;
	redis_command(cluster->redis, NULL, NULL, "SET " TOMBSTONE_PREFIX "%s %s EX %u",
		      replica->key + strlen(KEY_PREFIX), text,
		      cluster->expiry < TOMBSTONE_EXPIRY ? cluster->expiry : TOMBSTONE_EXPIRY);
	return true;
}

/* A record that cannot be made has its next try when it is refreshed. */
static bool send_record(struct replica *replica)
{
	const struct seal *seal = &replica->cluster->seal;
	const struct call *call = replica->entry->call;
	auto_free char *text = NULL, *sealed = NULL;
	struct span bytes;

	if (entry_encode(replica->entry, call, &bytes) || record_as_text(&bytes, &text) ||
	    (seal_is_due(seal, call) && seal_record(seal, replica->key, &bytes, &sealed)))
		return false;
	replica->exists = true;
	return redis_command(replica->cluster->redis, on_written, replica, "SET %s %b EX %u",
			     replica->key, bytes.data, bytes.length, replica->cluster->expiry);
}

void replicas_send(void *context)
{
	struct cluster *cluster = context;
	struct replica *replica = cluster->queue;

	if (!can_send(cluster))
		return;
	if (is_ours_to_write(replica) &&
	    (replica->entry ? send_record(replica) : send_tombstone(replica))) {
		replica->sending++;
		cluster->sending++;
		redis_command(cluster->redis, NULL, NULL, "PUBLISH %s %s:%s",
			      replica->home->channel, cluster->node, replica->key);
	}
	replica_withdraw(replica);
	replicas_resume(cluster);
}

void replicas_flush(struct cluster *cluster)
{
	while (can_send(cluster))
		replicas_send(cluster);
}
