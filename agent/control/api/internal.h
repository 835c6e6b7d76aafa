/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of the API share. */
#pragma once

#include "call/calls.h"
#include "control/api/request.h"
#include "control/api/writer.h"
#include "control/control.h"
#include "observe/events.h"

struct api {
	const struct control_services *services;
	struct client *clients;
	__u64 started;
	struct call_listener call_listener;
	struct datapath_listener datapath_listener;
	struct subscriber subscriber;
	struct subscriber archivist;
	struct view archived; /* archive.c keeps its memory from one call to the next */
};

struct client {
	struct api *api;
	struct connection *connection;

	/* The listing that is under way. */
	json_int_t cursor;
	struct call *listed_next;
	size_t listed_flows; /* of that call, on earlier pages */

	struct lookup *lookup; /* the request that the history has yet to answer, or NULL */

	char *subscription; /* the start of the call-ids whose events it wants, or NULL */
	struct call *captured;
	size_t events_lost;

	struct client *prev, *next;
};

/* feed.c. Sends a line. If there was no memory for it, the connection ends. */
void api_send(struct connection *connection, const struct view *line);

/* commands.c. Writes the reply to a line, unless `client->lookup` will reply. */
void api_serve(struct client *client, struct span line, struct view *reply);
/* The members of a result go between these two. The second refuses instead, unless `rc` is 0. */
void api_begin_reply(struct view *reply, const json_t *id);
int api_end_reply(struct view *reply, const json_t *id, int rc, struct error *err);
/* Puts a refusal in place of all that has been written. */
void api_refuse(struct view *reply, const json_t *id, int rc, const struct error *err);

/* lookup.c. A name is matched as it is, or as it is shown. */
struct call *api_find_call(const struct api *api, struct span id);
struct span api_party_tag(const struct call *call, struct span tag);
/* A controller's own call-id must never find another call, so only `why` takes a prefix. */
int api_need_call_by_prefix(const struct api *api, const struct api_request *request,
			    struct call **call, struct error *err);
int api_need_call(const struct api *api, const struct api_request *request, struct call **call,
		  struct error *err);
bool api_text_is(struct span text, struct span shown);
bool api_text_starts(struct span text, struct span shown);

/* listing.c */
struct filter {
	struct span prefix;
	struct span cname;
	bool faulty;
	bool by_address;
	struct network network;
	__u16 port; /* 0: any */
};

int filter_read(const struct api_request *request, struct filter *filter, struct error *err);

/* These are the addresses by which a flow is found. Some may not be set. */
struct flow_endpoints {
	struct endpoint all[6];
};

struct flow_endpoints flow_endpoints(const struct control_services *services,
				     const struct call_flow *flow);

/* ended.c. Has the history answer `calls`, `query` or `why`, and sets `client->lookup` until then.
 */
int ended_serve(struct client *client, const char *command, const struct api_request *request,
		struct error *err);
/* The same, to say whether a call that is `unknown` has ended. It does nothing if it cannot. */
void ended_explain(struct client *client, const char *command, const struct api_request *request,
		   const struct error *unknown);
void ended_cancel(struct client *client);

/* archive.c */
void archive_on_observation(void *api, const struct observation *observation);

/* A command. It writes the members of its result, which a failure takes back. */
typedef int api_handler(struct client *client, const struct api_request *request,
			struct view *result, struct error *err);

api_handler api_offer, api_answer, api_delete; /* signalling.c */
api_handler api_list;			       /* listing.c */
api_handler api_status;			       /* status.c */
api_handler api_subscribe, api_capture;	       /* feed.c */

api_handler api_leg, api_join, api_delete_leg; /* legs.c */

/* signalling.c reads the keys that legs.c has too. */
int api_read_interface(const struct api *api, struct span name, struct span *interface,
		       struct error *err);
int api_read_addressing(const struct api_request *request, struct ip *signalled_from,
			int *wanted_family, struct error *err);
/* Bare addresses need not repeat what kind each stream is: `earlier`, which may be NULL, says. */
void api_assume_transports(const struct description *earlier, struct description *description);

/* feed.c: what the agent tells clients unasked. */
void feed_on_observation(void *api, const struct observation *observation);
void feed_on_flow_event(void *api, const struct flow_event *event, const __u8 *payload);
void feed_on_call(struct client *client, struct call *call, enum call_event event);
void feed_tell_losses(void *client);
void feed_stop(struct client *client);
