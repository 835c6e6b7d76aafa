/* SPDX-License-Identifier: BSD-2-Clause */
/* Reading from Redis: every key of our homes after a gap, and then each key that is announced. */
#include <stdio.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "forward/flow.h"
#include "store/cluster.h"
#include "store/redis.h"

#define NOT_RESTORED "the call in Redis under %s is not restored: %s"

/* Frees a call whose record another node has replaced, and so leaves its key alone. */
static void supersede(struct cluster *cluster, struct replica *replica)
{
	replica->exists = false;
	if (replica->entry)
		call_remove(replica->entry->call);
	else
		replica_withdraw(cluster, replica);
}

/*
 * A call that is in the way has ended, and that news is late or lost; unless it is the later one.
 */
static bool make_way(struct call *call, const struct record *record)
{
	if (call && entry_of(call)->revision > record->label.revision)
		return false;
	if (call)
		call_remove(call);
	return true;
}

static int clear_the_way(struct store *store, const struct record *record, struct error *err)
{
	if (!make_way(calls_find(store->calls, span_of(record->call.id)), record))
		return error_set(err, -EEXIST, "a later call has its call-id");

	call_for_each_pair(&record->call, pair) {
		struct endpoint local = { .ip = pair.ports->local, .port = pair.ports->port };
		flow_id id = local.port ? ports_find(store->datapath, &local) : NO_FLOW;

		if (id != NO_FLOW && !make_way(calls_find_by_flow(store->calls, id), record))
			return error_set(err, -EADDRINUSE, "a later call has its port %s",
					 endpoint_string(&local));
	}
	return 0;
}

/* Above 0 if the record has seen a later change than the call has; below 0 if the call has. */
static int compare_changes(const struct record_label *label, const struct entry *entry)
{
	if (label->revision != entry->revision)
		return label->revision > entry->revision ? 1 : -1;
	return (label->latched > entry->latched) - (label->latched < entry->latched);
}

static bool has_counted_more(const struct record *record, const struct call *call)
{
	__u64 theirs = 0, ours = 0;

	for (size_t i = 0; i < record->flow_count; i++)
		theirs += record->flows[i].memory.accepted.packets;
	call_for_each_flow(call, flow) {
		struct flow_report report;

		flow_report(calls_datapath(call->calls), flow.id, &report);
		ours += report.accepted.packets;
	}
	return theirs > ours;
}

static bool is_news(const struct replica *replica, const struct record *record)
{
	if (!replica || !replica->home->present)
		return true;
	if (!replica->entry)
		return record->label.revision > replica->revision;

	int order = compare_changes(&record->label, replica->entry);

	return order ? order > 0 : has_counted_more(record, replica->entry->call);
}

static bool belongs_under(const struct record *record, const char *key)
{
	char expected[KEY_SIZE];

	snprintf(expected, sizeof(expected), KEY_PREFIX "%s/%s", record->label.home,
		 record->call.id);
	return strcmp(expected, key) == 0;
}

static int take_record(struct cluster *cluster, const char *key, struct span bytes,
		       struct error *err)
{
	struct replica *replica = replica_find(cluster, span_of(key));
	auto_fini(record_clear) struct record record = { 0 };
	struct entry *entry;
	int rc = record_read(bytes, &record, err);

	if (!rc && !belongs_under(&record, key))
		rc = error_set(err, -EBADMSG, "it is the record of another call");
	if (replica && (rc || !is_news(replica, &record))) {
		replica->seen = replica->exists = true;
		if (rc || (replica->entry && compare_changes(&record.label, replica->entry) < 0))
			replica_queue(cluster, replica);
		return rc;
	}
	if (rc)
		return rc;

	if (replica)
		supersede(cluster, replica);
	rc = clear_the_way(cluster->store, &record, err)
		     ?: store_adopt(cluster->store, &record, &entry, err);
	if (rc)
		return rc;
	entry->replica->seen = true;
	if (!entry->call->foreign)
		store_touch(cluster->store, entry);
	return 0;
}

/* Redis lacks the key, or may: a call of ours is written again, and a copy goes. */
static void take_absence(struct cluster *cluster, struct replica *replica)
{
	if (!replica || !replica->entry)
		return;
	if (replica->home->present)
		replica_queue(cluster, replica);
	else
		supersede(cluster, replica);
}

static void on_value(redisAsyncContext *connection, void *answer, void *argument)
{
	struct cluster *cluster = redis_context(connection);
	auto_free char *key = argument;
	const redisReply *reply = answer;
	struct error err;

	if (!redis_succeeded(connection, reply) || reply->type != REDIS_REPLY_ARRAY ||
	    reply->elements != 1)
		return;
	cluster->progress = clock_coarse();
	reply = reply->element[0];
	if (reply->type != REDIS_REPLY_STRING) {
		take_absence(cluster, replica_find(cluster, span_of(key)));
		return;
	}
	if (!take_record(cluster, key, (struct span){ reply->str, reply->len }, &err))
		return;
	/* Each is named once; after that, its node may announce it again and again. */
	if (cluster->in_step)
		log_seldom(LOG_WARNING, NOT_RESTORED, key, err.text);
	else
		log_warning(NOT_RESTORED, key, err.text);
}

/* MGET, because for a key of another type it gives nil where GET gives an error. */
static void fetch(struct cluster *cluster, struct span key)
{
	char *copy = key.length && key.length < KEY_SIZE ? strndup(key.data, key.length) : NULL;

	if (copy && !redis_command(cluster->redis, on_value, copy, "MGET %s", copy))
		free(copy);
}

void follow_message(void *context, struct span message)
{
	struct cluster *cluster = context;

	if (!span_is(span_cut(&message, ':'), cluster->node))
		fetch(cluster, message);
}

/* Redis may have lost anything meanwhile, and has missed whatever was not sent. */
static void on_all_read(redisAsyncContext *connection, void *reply, void *unused)
{
	struct cluster *cluster = redis_context(connection);
	struct replica *replica, *next;

	(void)unused;
	if (!redis_succeeded(connection, reply))
		return;
	cluster->scanning = false;
	if (cluster->scan_again) {
		follow_all(cluster);
		return;
	}

	cluster->in_step = true;
	HASH_ITER(hh, cluster->replicas, replica, next) {
		if (!replica->entry)
			continue;
		if (replica->home->present || !replica->seen)
			take_absence(cluster, replica);
	}
	replicas_flush(cluster);
}

static void on_keys(redisAsyncContext *connection, void *answer, void *unused);

static void scan(struct cluster *cluster, const char *cursor)
{
	if (cluster->scanned_homes == cluster->home_count)
		redis_command(cluster->redis, on_all_read, NULL, "PING");
	else
		redis_command(cluster->redis, on_keys, NULL,
			      "SCAN %s MATCH " KEY_PREFIX "%s/* COUNT 500", cursor,
			      cluster->homes[cluster->scanned_homes].name);
}

static void on_keys(redisAsyncContext *connection, void *answer, void *unused)
{
	struct cluster *cluster = redis_context(connection);
	const redisReply *reply = answer;

	(void)unused;
	if (!redis_succeeded(connection, reply))
		return;
	if (reply->type != REDIS_REPLY_ARRAY || reply->elements != 2 ||
	    reply->element[0]->type != REDIS_REPLY_STRING) {
		redis_reset(cluster->redis);
		return;
	}

	const char *cursor = reply->element[0]->str;
	const redisReply *keys = reply->element[1];

	for (size_t i = 0; i < keys->elements; i++)
		fetch(cluster, (struct span){ keys->element[i]->str, keys->element[i]->len });
	cluster->scanned_homes += strcmp(cursor, "0") == 0;
	scan(cluster, cursor);
}

void follow_all(struct cluster *cluster)
{
	cluster->in_step = false;
	cluster->scan_again = cluster->scanning;
	if (cluster->scanning || !redis_is_up(cluster->redis))
		return;
	for (struct replica *replica = cluster->replicas; replica; replica = replica->hh.next)
		replica->seen = false;
	cluster->scanning = true;
	cluster->scanned_homes = 0;
	scan(cluster, "0");
}
