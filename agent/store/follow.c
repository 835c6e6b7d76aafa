/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/follow.h"

#include "base/cleanup.h"
#include "base/log.h"
#include "store/merge.h"
#include "store/redis.h"

#define BATCH	     500 /* keys that are asked for at once */
#define NOT_RESTORED "the call in Redis under %s is not restored: %s"

enum motive {
	PLAIN,
	PROBE,
	OLD_NODE, /* It was announced by a node that writes no tombstones. */
};

struct question {
	enum motive motive;
	char key[];
};

static struct span text_of(const redisReply *reply)
{
	return reply->type == REDIS_REPLY_STRING ? (struct span){ reply->str, reply->len }
						 : (struct span){ 0 };
}

static void on_values(redisAsyncContext *connection, void *answer, void *argument)
{
	struct cluster *cluster = redis_context(connection);
	auto_free struct question *question = argument;
	const redisReply *reply = answer;
	struct error err;

	if (!redis_succeeded(connection, reply) || reply->type != REDIS_REPLY_ARRAY ||
	    reply->elements != 2)
		return;

	const struct replica *replica = replica_find(cluster, span_of(question->key));
	bool known_missing = replica && replica->missed;
	struct reading reading = { .key = question->key,
				   .record = text_of(reply->element[0]),
				   .tombstone = tombstone_read(text_of(reply->element[1])),
				   .deleted = question->motive == OLD_NODE };

	cluster->progress = clock_coarse();
	if (merge(cluster, &reading, &err)) {
		/* A pass names each key once, but a node may announce one again and again. */
		if (cluster->in_step)
			log_seldom(LOG_WARNING, NOT_RESTORED, reading.key, err.text);
		else
			log_warning(NOT_RESTORED, reading.key, err.text);
	}
	if (question->motive != PROBE || reading.record.data || reading.tombstone.revision)
		return;
	if (!known_missing)
		log_seldom(LOG_NOTICE, "Redis lacks %s; checking the keys of all calls",
			   reading.key);
	if (!known_missing || !replica_find(cluster, span_of(reading.key)))
		follow_all(cluster);
}

static void fetch(struct cluster *cluster, struct span key, enum motive motive)
{
	struct replica *replica = replica_find(cluster, key);

	if (replica)
		replica_was_read(replica);
	if (key.length <= strlen(KEY_PREFIX) || key.length >= KEY_SIZE)
		return;

	struct question *question = calloc(1, sizeof(*question) + key.length + 1);

	if (!question)
		return;
	question->motive = motive;
	memcpy(question->key, key.data, key.length);
	if (!redis_command(cluster->redis, on_values, question, "MGET %s " TOMBSTONE_PREFIX "%s",
			   question->key, question->key + strlen(KEY_PREFIX)))
		free(question);
}

void follow_message(void *context, struct span message)
{
	struct cluster *cluster = context;
	struct span node = span_cut(&message, ':');
	struct span rest = message;

	if (span_is(node, cluster->node))
		return;
	span_cut(&rest, '/');

	struct span home = span_cut(&rest, '/');

	for (size_t i = 0; i < cluster->home_count; i++) {
		if (span_is(home, cluster->homes[i].name))
			cluster->homes[i].peer_wrote = clock_coarse();
	}
	fetch(cluster, message, span_skip(&node, NODE_PREFIX) ? PLAIN : OLD_NODE);
}

void follow_probe(struct cluster *cluster)
{
	struct replica *replica = cluster->by_reading;

	if (!cluster->in_step || !replica)
		return;
	if (replica->entry && replica->exists && !replica->queued)
		fetch(cluster, span_of(replica->key), PROBE);
	else
		replica_was_read(replica);
}

static void on_all_read(redisAsyncContext *connection, void *reply, void *unused)
{
	struct cluster *cluster = redis_context(connection);

	(void)unused;
	if (!redis_succeeded(connection, reply))
		return;
	cluster->reading = false;
	cluster->in_step = true;
	if (cluster->read_again)
		follow_all(cluster);
	replicas_resume(cluster);
}

static void on_keys(redisAsyncContext *connection, void *answer, void *unused);

/* Redis replies in order, so the reply to a PING follows every value that was asked for. */
static void scan(struct cluster *cluster, const char *cursor)
{
	if (cluster->scanned_homes == cluster->home_count)
		redis_command(cluster->redis, on_all_read, NULL, "PING");
	else
		redis_command(cluster->redis, on_keys, NULL,
			      "SCAN %s MATCH " KEY_PREFIX "%s/* COUNT %d", cursor,
			      cluster->homes[cluster->scanned_homes].name, BATCH);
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

	cluster->progress = clock_coarse();
	for (size_t i = 0; i < keys->elements; i++) {
		struct span key = text_of(keys->element[i]);

		if (key.length && !replica_find(cluster, key))
			fetch(cluster, key, PLAIN);
	}
	cluster->scanned_homes += strcmp(cursor, "0") == 0;
	scan(cluster, cursor);
}

static void on_batch_read(redisAsyncContext *connection, void *reply, void *unused);

static void read_known_keys(struct cluster *cluster)
{
	for (int i = 0; i < BATCH; i++) {
		struct replica *replica = cluster->by_reading;

		if (!replica || replica->pass == cluster->pass) {
			scan(cluster, "0");
			return;
		}
		fetch(cluster, span_of(replica->key), PLAIN);
	}
	redis_command(cluster->redis, on_batch_read, NULL, "PING");
}

static void on_batch_read(redisAsyncContext *connection, void *reply, void *unused)
{
	(void)unused;
	if (redis_succeeded(connection, reply))
		read_known_keys(redis_context(connection));
}

void follow_all(struct cluster *cluster)
{
	cluster->in_step = false;
	cluster->read_again = cluster->reading;
	if (cluster->reading || !redis_is_up(cluster->redis))
		return;
	cluster->reading = true;
	cluster->pass++;
	cluster->scanned_homes = 0;
	read_known_keys(cluster);
}
