/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Requests about ended calls. The history's thread makes the reply. Meanwhile the client's next
 * requests wait, and no other client does.
 */
#include "control/api/ended.h"

#include <event2/event.h>
#include <math.h>

#include "observe/metrics.h"

#define PATIENCE_S  5
#define LATEST_TIME 1e11 /* seconds since 1970; a time past it was given in milliseconds */

/* A plain "no such call" is better than a late one. */
static const struct timeval HINT_PATIENCE = { .tv_sec = 1 };
static const struct timeval SEARCH_PATIENCE = { .tv_sec = PATIENCE_S };

static void lookup_free(struct lookup *lookup)
{
	json_decref(lookup->request);
	view_fini(&lookup->reply);
	free(lookup);
}

DEFINE_CLEANUP(struct lookup, lookup_free)

static void run(struct history_job *job, struct database *database)
{
	struct lookup *lookup = (struct lookup *)job;
	struct error err;

	api_begin_reply(&lookup->reply, lookup->id);
	lookup->rc = lookup->handle(lookup, database, &lookup->reply, &err);
	lookup->rc = api_end_reply(&lookup->reply, lookup->id, lookup->rc, &err);
}

static void release_client(struct lookup *lookup, bool failed)
{
	struct client *client = take_ptr(lookup->client);

	metrics_count_request(client->api->services->observer, "api", lookup->command, failed,
			      lookup->began);
	event_free(take_ptr(lookup->patience));
	client->lookup = NULL;
}

static void done(struct history_job *job)
{
	auto_with(lookup_free) struct lookup *lookup = (struct lookup *)job;

	if (!lookup->client)
		return;

	struct connection *connection = lookup->client->connection;

	release_client(lookup, lookup->rc);
	api_send(connection, &lookup->reply);
	connection_resume(connection);
}

void ended_cancel(struct client *client)
{
	struct lookup *lookup = client->lookup;

	if (!lookup)
		return;
	release_client(lookup, true);
	if (history_withdraw(client->api->services->history, &lookup->job))
		lookup_free(lookup);
}

static void on_patience(evutil_socket_t fd, short what, void *context)
{
	struct client *client = context;
	const struct lookup *lookup = client->lookup;
	auto_view reply = { 0 };
	struct error err;

	(void)fd;
	(void)what;
	error_format(&err,
		     "the history has not answered in %d s; is its disk slow? See --history-dir",
		     PATIENCE_S);
	if (lookup->handle == lookup_hint)
		api_refuse(&reply, lookup->id, -CALL_UNKNOWN, &lookup->unknown);
	else
		api_refuse(&reply, lookup->id, -EIO, &err);
	ended_cancel(client);
	api_send(client->connection, &reply);
	connection_resume(client->connection);
}

static int start(struct client *client, const struct api_request *request,
		 const struct lookup *model, struct error *err)
{
	const struct control_services *services = client->api->services;
	auto_free struct lookup *lookup = NULL;

	if (!services->history)
		return error_set(err, -EIO, "no history is kept, since --history-size is 0");
	lookup = malloc(sizeof(*lookup));
	if (!lookup)
		return error_no_memory(err);
	*lookup = *model;
	lookup->patience = evtimer_new(services->loop, on_patience, client);
	if (!lookup->patience)
		return error_no_memory(err);
	lookup->job = (struct history_job){ .run = run, .done = done };
	lookup->client = client;
	lookup->began = clock_precise();
	lookup->request = json_incref(request->root);
	lookup->id = request->id;
	if (model->search.network)
		lookup->search.network = &lookup->network;

	evtimer_add(lookup->patience,
		    model->handle == lookup_hint ? &HINT_PATIENCE : &SEARCH_PATIENCE);
	connection_pause(client->connection);
	client->lookup = take_ptr(lookup);
	history_ask(services->history, &client->lookup->job);
	return 0;
}

static int read_time(const json_t *value, const char *key, __s64 *milliseconds, struct error *err)
{
	double seconds = json_number_value(value);

	if (seconds < 0 || seconds > LATEST_TIME)
		return error_set(err, -EINVAL, "%s: must be in seconds since 1970", key);
	*milliseconds = value ? llround(seconds * 1000) ?: 1 : 0;
	return 0;
}

static int read_search(const struct api_request *request, struct lookup *lookup, struct error *err)
{
	struct search *search = &lookup->search;
	struct filter filter;
	int rc = filter_read(request, &filter, err);

	if (rc)
		return rc;
	lookup->network = filter.network;
	*search =
		(struct search){ .id = filter.prefix,
				 .cname = filter.cname,
				 .network = filter.by_address ? &lookup->network : NULL,
				 .port = filter.port,
				 .faulty = filter.faulty,
				 .cursor = json_integer_value(request->values[KEY_CURSOR]),
				 .newest_first = json_is_true(request->values[KEY_NEWEST_FIRST]) };
	rc = read_time(request->values[KEY_SINCE], "since", &search->since, err);
	rc = rc ?: read_time(request->values[KEY_UNTIL], "until", &search->until, err);
	if (!rc && search->until && search->since > search->until)
		return error_set(err, -EINVAL, "since: is later than until");
	return rc;
}

int ended_serve(struct client *client, const char *command, const struct api_request *request,
		struct error *err)
{
	struct lookup lookup = { .handle = lookup_call,
				 .command = command,
				 .search.id = api_string(request, KEY_CALL_ID) };
	int rc = 0;

	if (!lookup.search.id.length) {
		lookup.handle = lookup_calls;
		rc = read_search(request, &lookup, err);
	}
	return rc ?: start(client, request, &lookup, err);
}

void ended_explain(struct client *client, const char *command, const struct api_request *request,
		   const struct error *unknown)
{
	start(client, request,
	      &(struct lookup){ .handle = lookup_hint,
				.command = command,
				.search.id = api_string(request, KEY_CALL_ID),
				.unknown = *unknown },
	      NULL);
}
