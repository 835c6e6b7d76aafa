/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * An endpoint is a call with the endpoint's name as its id, and a connection is a leg of it. What
 * only MGCP knows of a connection is the leg's `data`, so all of it is stored and replicated.
 */
#pragma once

#include "call/legs.h"
#include "control/mgcp/formats.h"
#include "control/mgcp/message.h"

#define MGCP_CONNECTIONS_MAX 2 /* of one endpoint */

/* The spans point into the leg or into a command. */
struct mgcp_connection {
	const struct leg *leg; /* NULL until it is made */
	struct span call_id;
	bool any_call_id; /* the endpoint does not compare call ids */
	bool has_party;	  /* an SDP has named the party's address, and the formats are its own */
	unsigned int ptime;
	struct mgcp_formats formats;
};

/* It is good until the next request about a call. */
struct mgcp_endpoint {
	char name[sizeof("rtpbridge/@") + MGCP_ID_MAX + MGCP_DOMAIN_MAX]; /* in lower case */
	const struct call *call;					  /* NULL if it is idle */
	size_t count;
	struct mgcp_connection connections[MGCP_CONNECTIONS_MAX];
};

/* Finds the command's endpoint, or an idle one for a wildcard. Fails with an enum mgcp_code. */
int mgcp_endpoint_find(const struct calls *calls, const struct mgcp_command *command,
		       struct mgcp_endpoint *endpoint, struct error *err);

/* Returns false unless the call is an endpoint of that domain, and is served by this node. */
bool mgcp_endpoint_of(const struct call *call, struct span domain, struct mgcp_endpoint *endpoint);

/* Is this the call id of the endpoint's connections, if it has any? */
bool mgcp_endpoint_has_call(const struct mgcp_endpoint *endpoint, struct span call_id);

/* Fails unless the command's call id fits the endpoint, or the endpoint was told not to mind. */
int mgcp_endpoint_check_call(const struct mgcp_endpoint *endpoint,
			     const struct mgcp_command *command, struct error *err);

/* Returns the index of the connection that the command names, or an error. */
int mgcp_endpoint_connection(const struct mgcp_endpoint *endpoint,
			     const struct mgcp_command *command, struct error *err);

/* A connection as a leg's data. Reading returns false if the data is some other controller's. */
struct span mgcp_connection_write(const struct mgcp_connection *connection,
				  char data[static MAX_LEG_DATA]);
bool mgcp_connection_read(struct span data, struct mgcp_connection *connection);
