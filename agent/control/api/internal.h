/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of the API share. */
#pragma once

#include "call/calls.h"
#include "control/api/request.h"
#include "control/control.h"
#include "observe/events.h"

/* A client's unread events are dropped, and counted, past so many bytes. */
#define API_BACKLOG_MAX (4UL << 20)

struct api {
	const struct control_services *services;
	struct unix_listener *listener;
	struct connection *connections;
	size_t connection_count;
	__u64 started;
	struct call_listener call_listener;
	struct datapath_listener datapath_listener;
	struct subscriber subscriber;
};

struct connection {
	struct api *api;
	int fd;
	struct event *readable, *writable, *resume;
	struct evbuffer *input, *output;
	size_t searched; /* bytes of input known to hold no line end */
	bool skipping;	 /* the rest of a line that is too long */
	bool finished;	 /* the client will send no more */
	bool deaf;	 /* and this one will read no more */

	/* The listing that is under way. */
	json_int_t cursor;
	struct call *listed_next;

	char *subscription; /* the start of the call-ids whose events it wants, or NULL */
	struct call *captured;
	size_t events_lost;

	struct connection *prev, *next;
};

/* connection.c */
void connection_accept(void *api, int fd);
void connection_close(struct connection *connection);
void connection_send(struct connection *connection, const json_t *object);
bool connection_has_room(const struct connection *connection);

/* commands.c. Both return the reply, or NULL if memory runs out. */
json_t *api_serve(struct connection *connection, struct span line);
json_t *api_refusal(json_t *id, int rc, const struct error *err);

/* A call, or a party of it, by its name as it is or as it is shown. */
struct call *api_find_call(const struct api *api, struct span id);
struct span api_party_tag(const struct call *call, struct span tag);
int api_need_call(const struct api *api, const struct api_request *request, struct call **call,
		  struct error *err);
bool api_text_is(struct span text, struct span shown);
bool api_text_starts(struct span text, struct span shown);

/* A command. On success, a NULL result means that memory ran out. */
typedef int api_handler(struct connection *connection, const struct api_request *request,
			json_t **result, struct error *err);

api_handler api_offer, api_answer, api_delete; /* signalling.c */
api_handler api_calls, api_flows;	       /* listing.c */
api_handler api_status;			       /* status.c */
api_handler api_subscribe, api_capture;	       /* feed.c */

/* feed.c: what the agent tells clients unasked. */
void feed_on_observation(void *api, const struct observation *observation);
void feed_on_flow_event(void *api, const struct flow_event *event, const __u8 *payload);
void feed_on_call(struct connection *connection, struct call *call, enum call_event event);
void feed_tell_losses(struct connection *connection);
void feed_stop(struct connection *connection);
