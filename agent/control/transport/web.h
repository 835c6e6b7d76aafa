/* SPDX-License-Identifier: BSD-2-Clause */
/* Carries a service's requests in the bodies of HTTP POSTs, and in WebSocket messages. */
#pragma once

#include "control/transport/transport.h"

struct web_route {
	const char *path;	 /* for POST */
	const char *subprotocol; /* for WebSocket, on any path */
	const struct service *service;
};

struct web_site {
	const struct web_route *routes; /* the last has no path */
	const char *type;		/* of a POST's body, unless that is application/json */
	void *context;			/* of the routes' services */
};

/* The parts of a service whose context is a struct web_site. */
extern const struct stream_rules web_rules;
size_t web_serve(void *client, const struct request *request, char *reply, size_t size);
