/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/redis.h"

#include <hiredis/adapters/libevent.h>
#include <stdarg.h>

#include "base/cleanup.h"
#include "base/log.h"

#define TICK_US	      250000
#define PATIENCE      12 /* ticks without a reply */
#define PING_TICKS    4
#define REFUSAL_TICKS 8 /* before trying a server again that answered with an error */

enum state {
	DOWN,
	CONNECTING,
	UP,
	FAILED, /* to be torn down, but not from within a callback */
};

struct redis {
	struct event_base *loop;
	const struct redis_options *options;
	struct redis_handlers handlers;
	redisAsyncContext *commands;
	redisAsyncContext *messages;
	struct event *tick;
	enum state state;
	unsigned int awaited; /* replies, before the link is up */
	unsigned int quiet;   /* ticks since the last reply */
	unsigned int rest;    /* ticks until the next attempt */
	bool complained;
	__u64 errors;
};

static void fail(struct redis *redis, const char *why)
{
	if (redis->state == FAILED || redis->state == DOWN)
		return;
	redis->errors++;
	if (!redis->complained)
		log_seldom(LOG_WARNING,
			   "Redis at %s: %s; calls go on, and are copied there once it works",
			   endpoint_string(&redis->options->server), why);
	redis->complained = true;
	redis_reset(redis);
}

void redis_reset(struct redis *redis)
{
	if (redis->state == DOWN)
		return;
	redis->state = FAILED;
	event_active(redis->tick, EV_TIMEOUT, 0);
}

bool redis_succeeded(const redisAsyncContext *connection, const redisReply *reply)
{
	struct redis *redis = connection->data;

	if (!reply) {
		fail(redis, connection->c.err ? connection->c.errstr : "the connection was closed");
	} else if (reply->type == REDIS_REPLY_ERROR) {
		fail(redis, reply->str);
		redis->rest = REFUSAL_TICKS;
	} else if (connection == redis->commands) {
		redis->quiet = 0;
	}
	return redis->state == UP || redis->state == CONNECTING;
}

static void on_reply(redisAsyncContext *connection, void *reply, void *unused)
{
	(void)unused;
	redis_succeeded(connection, reply);
}

static void on_ready(redisAsyncContext *connection, void *reply, void *unused)
{
	struct redis *redis = connection->data;

	(void)unused;
	if (!redis_succeeded(connection, reply) || redis->state == UP || --redis->awaited)
		return;
	redis->state = UP;
	if (redis->complained)
		log_seldom(LOG_NOTICE, "Redis at %s answers again",
			   endpoint_string(&redis->options->server));
	redis->complained = false;
	redis->handlers.on_up(redis->handlers.context);
}

static void on_push(redisAsyncContext *connection, void *answer, void *unused)
{
	struct redis *redis = connection->data;
	const redisReply *reply = answer;

	if (!redis_succeeded(connection, reply) || reply->type != REDIS_REPLY_ARRAY ||
	    reply->elements != 3)
		return;
	if (reply->element[2]->type != REDIS_REPLY_STRING)
		on_ready(connection, answer, unused); /* a subscription is confirmed */
	else if (redis->state == UP)
		redis->handlers.on_message(
			redis->handlers.context,
			(struct span){ reply->element[2]->str, reply->element[2]->len });
}

/* hiredis frees the connection once this returns. */
static void on_disconnect(const redisAsyncContext *connection, int status)
{
	struct redis *redis = connection->data;

	(void)status;
	if (connection == redis->commands)
		redis->commands = NULL;
	if (connection == redis->messages)
		redis->messages = NULL;
	redis_succeeded(connection, NULL);
}

static void on_connect(const redisAsyncContext *connection, int status)
{
	if (status != REDIS_OK)
		on_disconnect(connection, status);
}

static redisAsyncContext *connect_once(struct redis *redis)
{
	const struct redis_options *options = redis->options;
	redisAsyncContext *connection =
		redisAsyncConnect(ip_string(&options->server.ip), options->server.port);

	if (!connection || connection->err || redisLibeventAttach(connection, redis->loop)) {
		fail(redis, connection ? connection->errstr : "out of memory");
		if (connection)
			redisAsyncFree(connection);
		return NULL;
	}
	connection->data = redis;
	redisEnableKeepAlive(&connection->c);
	redisAsyncSetConnectCallback(connection, on_connect);
	redisAsyncSetDisconnectCallback(connection, on_disconnect);
	if (options->password && options->user)
		redisAsyncCommand(connection, on_reply, NULL, "AUTH %s %s", options->user,
				  options->password);
	else if (options->password)
		redisAsyncCommand(connection, on_reply, NULL, "AUTH %s", options->password);
	return connection;
}

static void bring_up(struct redis *redis)
{
	redis->state = CONNECTING;
	redis->quiet = 0;
	redis->awaited = 1;
	redis->commands = connect_once(redis);
	redis->messages = redis->commands ? connect_once(redis) : NULL;
	if (!redis->messages)
		return;
	redisAsyncCommand(redis->commands, on_ready, NULL, "SELECT %u", redis->options->database);
	for (const char *const *channel = redis->handlers.channels; *channel; channel++) {
		redisAsyncCommand(redis->messages, on_push, NULL, "SUBSCRIBE %s", *channel);
		redis->awaited++;
	}
}

static void tear_down(struct redis *redis)
{
	redis->state = DOWN;
	if (redis->commands)
		redisAsyncFree(take_ptr(redis->commands));
	if (redis->messages)
		redisAsyncFree(take_ptr(redis->messages));
}

static void on_tick(evutil_socket_t fd, short what, void *context)
{
	static const struct linger abort = { .l_onoff = 1 };
	struct redis *redis = context;

	(void)fd;
	(void)what;
	if (redis->state == FAILED) {
		/* A reset keeps the kernel from delivering stale records when the network is back.
		 */
		if (redis->commands)
			setsockopt(redis->commands->c.fd, SOL_SOCKET, SO_LINGER, &abort,
				   sizeof(abort));
		tear_down(redis);
		redis->handlers.on_down(redis->handlers.context);
	} else if (redis->state == DOWN) {
		if (redis->rest)
			redis->rest--;
		else
			bring_up(redis);
	} else if (++redis->quiet > PATIENCE) {
		fail(redis, "it does not answer");
	} else if (redis->quiet == PING_TICKS) {
		redis_command(redis, NULL, NULL, "PING");
	}
}

struct redis *redis_open(struct event_base *loop, const struct redis_options *options,
			 const struct redis_handlers *handlers)
{
	auto_free struct redis *redis = malloc(sizeof(*redis));

	if (!redis)
		return NULL;
	*redis = (struct redis){ .loop = loop, .options = options, .handlers = *handlers };
	redis->tick = event_new(loop, -1, EV_PERSIST, on_tick, redis);
	if (!redis->tick)
		return NULL;
	evtimer_add(redis->tick, &(struct timeval){ .tv_usec = TICK_US });
	event_active(redis->tick, EV_TIMEOUT, 0);
	return take_ptr(redis);
}

void redis_close(struct redis *redis)
{
	if (!redis)
		return;
	if (redis->state == UP)
		redisBufferWrite(&redis->commands->c, NULL);
	tear_down(redis);
	event_free(redis->tick);
	free(redis);
}

bool redis_is_up(const struct redis *redis)
{
	return redis->state == UP;
}

__u64 redis_errors(const struct redis *redis)
{
	return redis->errors;
}

void *redis_context(const redisAsyncContext *connection)
{
	return ((struct redis *)connection->data)->handlers.context;
}

bool redis_command(struct redis *redis, redisCallbackFn *callback, void *argument,
		   const char *format, ...)
{
	va_list arguments;

	if (redis->state != UP)
		return false;
	va_start(arguments, format);

	int rc = redisvAsyncCommand(redis->commands, callback ?: on_reply, argument, format,
				    arguments);

	va_end(arguments);
	if (rc != REDIS_OK)
		fail(redis, "a command could not be queued");
	return rc == REDIS_OK;
}
