/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A link to Redis that never blocks, and mends itself: one connection for commands, one to listen.
 */
#pragma once

#include <hiredis/async.h>

#include "store/store.h"

struct redis;

struct redis_handlers {
	void (*on_up)(void *context);	/* subscribed, and ready for commands */
	void (*on_down)(void *context); /* every command has had its callback */
	void (*on_message)(void *context, struct span message);
	void *context;
	const char *const *channels; /* ends with NULL */
};

/* Connects once the loop runs. Both arguments' contents must outlive the link. */
struct redis *redis_open(struct event_base *loop, const struct redis_options *options,
			 const struct redis_handlers *handlers);
/* Sends what it can without waiting. */
void redis_close(struct redis *redis);

bool redis_is_up(const struct redis *redis);
__u64 redis_errors(const struct redis *redis);

/* Drops the link and all that is unsent, and makes it again. */
void redis_reset(struct redis *redis);

/* False if the link is down, and then `callback` is not called. NULL just checks the reply. */
bool redis_command(struct redis *redis, redisCallbackFn *callback, void *argument,
		   const char *format, ...);

/* For callbacks: the handlers' context. */
void *redis_context(const redisAsyncContext *connection);
/* For callbacks: did the command succeed? If not, the link goes down and is made again. */
bool redis_succeeded(const redisAsyncContext *connection, const redisReply *reply);
