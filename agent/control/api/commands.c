/* SPDX-License-Identifier: BSD-2-Clause */
/* The table of commands, the form of replies, and the commands too small for a file. */
#include "base/log.h"
#include "control/api/internal.h"
#include "control/api/view.h"
#include "observe/metrics.h"
#include "store/store.h"

static int api_query(struct client *client, const struct api_request *request, struct view *result,
		     struct error *err)
{
	const struct control_services *services = client->api->services;
	struct call *call;
	int rc = api_need_call(client->api, request, &call, err);

	if (!rc)
		view_call_in_full(result, services, call, why_call(services->observer, call));
	return rc;
}

static int api_why(struct client *client, const struct api_request *request, struct view *result,
		   struct error *err)
{
	const struct control_services *services = client->api->services;
	struct call *call;
	int rc = api_need_call_by_prefix(client->api, request, &call, err);

	if (!rc)
		view_why(result, services, call, why_call(services->observer, call));
	return rc;
}

static int api_drain(struct client *client, const struct api_request *request, struct view *result,
		     struct error *err)
{
	struct calls *calls = client->api->services->calls;
	bool on = !json_is_true(request->values[KEY_UNDO]);
	int rc = store_drain(client->api->services->store, on, err);

	if (rc)
		return rc;
	view_flag(result, "draining", on);
	view_count(result, "calls", calls_counters(calls)->live);
	if (client->api->services->options->rtpproxy.count)
		view_flag(result, "serves_rtpproxy", true);
	return 0;
}

/* The way out when XDP is suspected of harm, so it must cost no call. */
static int api_unload(struct client *client, const struct api_request *request, struct view *result,
		      struct error *err)
{
	const struct control_services *services = client->api->services;
	int rc = datapath_unload(services->datapath, err);

	(void)request;
	if (rc)
		return rc;
	log_notice("unloading XDP on request; media takes the socket path until latchd restarts");
	view_count(result, "calls", calls_counters(services->calls)->live);
	return 0;
}

#define PARTY_KEYS \
	(KEY(SDP) | KEY(LATIN1) | KEY(MEDIA) | KEY(SIGNALLED_FROM) | KEY(LATCH) | KEY(CHOICES))
#define OFFER_KEYS (PARTY_KEYS | KEY(TO) | KEY(IN) | KEY(OUT) | KEY(FAMILY))
#define LEG_KEYS                                                                             \
	(KEY(INTERFACE) | KEY(FAMILY) | KEY(MEDIA) | KEY(SIGNALLED_FROM) | KEY(ALLOW) |      \
	 KEY(LATCH) | KEY(RELATCH) | KEY(MODE) | KEY(DSCP) | KEY(MAX_KBPS) | KEY(SILENT_S) | \
	 KEY(SRTP) | KEY(DATA))
#define FILTER_KEYS (KEY(PREFIX) | KEY(ADDRESS) | KEY(PORT) | KEY(CNAME) | KEY(CURSOR))
#define ENDED_KEYS  (KEY(ENDED) | KEY(SINCE) | KEY(UNTIL) | KEY(NEWEST_FIRST))

static const struct command {
	const char *name;
	api_handler *handle;
	uint64_t needed;
	uint64_t optional;
} commands[] = {
	{ "offer", api_offer, KEY(CALL_ID) | KEY(FROM), OFFER_KEYS },
	{ "answer", api_answer, KEY(CALL_ID) | KEY(FROM) | KEY(TO), PARTY_KEYS | KEY(EARLY) },
	{ "delete", api_delete, KEY(CALL_ID), KEY(FROM) | KEY(TO) | KEY(LEG) },
	{ "leg", api_leg, KEY(CALL_ID) | KEY(LEG), LEG_KEYS },
	{ "join", api_join, KEY(CALL_ID) | KEY(LEG), KEY(TO) | KEY(TO_CALL_ID) },
	{ "query", api_query, KEY(CALL_ID), KEY(ENDED) },
	{ "why", api_why, KEY(CALL_ID), KEY(ENDED) },
	{ "calls", api_list, 0, FILTER_KEYS | ENDED_KEYS | KEY(FAULTY) },
	{ "flows", api_list, 0, FILTER_KEYS },
	{ "status", api_status, 0, 0 },
	{ "subscribe", api_subscribe, 0, KEY(PREFIX) },
	{ "capture", api_capture, KEY(CALL_ID), 0 },
	{ "drain", api_drain, 0, KEY(UNDO) },
	{ "unload", api_unload, 0, 0 },
};

static int find_command(const char *name, const struct command **command, struct error *err)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (!strcmp(name, commands[i].name)) {
			*command = &commands[i];
			return 0;
		}
	return error_set(err, -ENOSYS, "%.64s: no such command", name);
}

static void begin_line(struct view *reply, const json_t *id, const char *key)
{
	view_rewind(reply, 0);
	view_open_object(reply, NULL);
	view_count(reply, "version", API_VERSION);
	if (id)
		view_json(reply, "id", id);
	else
		view_null(reply, "id");
	view_open_object(reply, key);
}

void api_refuse(struct view *reply, const json_t *id, int rc, const struct error *err)
{
	begin_line(reply, id, "error");
	view_word(reply, "code", api_error_name(rc));
	view_word(reply, "message", err->text);
	view_close_object(reply);
	view_close_line(reply);
}

void api_begin_reply(struct view *reply, const json_t *id)
{
	begin_line(reply, id, "result");
}

int api_end_reply(struct view *reply, const json_t *id, int rc, struct error *err)
{
	view_close_object(reply);
	view_close_line(reply);
	if (!rc && reply->failed)
		rc = error_no_memory(err);
	if (rc)
		api_refuse(reply, id, rc, err);
	return rc;
}

void api_serve(struct client *client, struct span line, struct view *reply)
{
	const struct control_services *services = client->api->services;
	const struct command *command = NULL;
	__u64 began = clock_precise();
	struct api_request request;
	struct error err;
	int rc = api_request_parse(line, &request, &err);
	auto_json json_t *root = request.root;

	api_begin_reply(reply, request.id);
	if (!rc)
		rc = find_command(request.command, &command, &err);
	if (!rc)
		rc = api_request_check(&request, command->optional, command->needed, &err);
	if (!rc && json_is_true(request.values[KEY_ENDED])) {
		rc = ended_serve(client, command->name, &request, &err);
	} else if (!rc) {
		/* An answer catches up by itself, and knows when not to. */
		if (command->handle != api_answer)
			datapath_catch_up(services->datapath);
		rc = command->handle(client, &request, reply, &err);
		if (rc == -CALL_UNKNOWN && command->optional & KEY(ENDED))
			ended_explain(client, command->name, &request, &err);
	}
	if (client->lookup)
		return;
	rc = api_end_reply(reply, request.id, rc, &err);
	metrics_count_request(services->observer, "api", command ? command->name : NULL, rc, began);
}
