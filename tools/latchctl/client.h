/* SPDX-License-Identifier: BSD-2-Clause */
/* A connection to the agent's API. Its errors are those of API_ERRORS, and -ENOTCONN. */
#pragma once

#include "base/error.h"
#include "control/api/protocol.h"

struct client;

/* Connects at the first request. */
struct client *client_new(const char *run_dir);
void client_close(struct client *client);

/* From now on, each request is about the history of ended calls. */
void client_ask_of_ended(struct client *client);

/* Fails with -ENOENT if no agent runs there, and -ENOTCONN if one may but cannot be reached. */
int client_connect(struct client *client, struct error *err);

/* `request` holds the command's keys, and may be NULL. */
int client_request(struct client *client, const char *command, json_t *request, json_t **result,
		   struct error *err);

/* Requests a command on one call, whose id may be shortened as the tables do it. */
int client_request_call(struct client *client, const char *command, const char *call,
			json_t **result, struct error *err);

/* Fetches every page of "calls" or "flows", as one array. */
int client_list(struct client *client, const char *command, json_t *filter, json_t **items,
		struct error *err);

/* From now on, SIGINT and SIGTERM end client_next_event() rather than the program. */
void client_catch_signals(void);

/* Waits for an event. It is NULL after a signal, or once nobody reads standard output. */
int client_next_event(struct client *client, json_t **event, struct error *err);

/* Is another event here already? If not, it is time to flush. */
bool client_has_event(const struct client *client);

/* Sets `key` to the text as the agent would show it. Does nothing if `text` is NULL. */
void request_set(json_t *request, const char *key, const char *text);

/* These read the fields of a result. What is missing or null reads as NULL, 0 or false. */
static inline const char *text_at(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key));
}

static inline const char *text_or(const json_t *object, const char *key, const char *otherwise)
{
	return text_at(object, key) ? text_at(object, key) : otherwise;
}

static inline bool text_is(const json_t *object, const char *key, const char *text)
{
	return span_is(api_span(json_object_get(object, key)), text);
}

static inline double number_at(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

static inline bool has_number(const json_t *object, const char *key)
{
	return json_is_number(json_object_get(object, key));
}

static inline bool flag_at(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}
