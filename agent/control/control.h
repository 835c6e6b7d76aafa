/* SPDX-License-Identifier: BSD-2-Clause */
/* The control protocols, opened and closed as one. Each turns bytes into calls on call/. */
#pragma once

#include "control/options.h"
#include "control/transport/transport.h"

struct calls;
struct control;
struct copier;
struct datapath;
struct event_base;
struct history;
struct observer;
struct store;

/* What a protocol works with. All of it must outlive control_close(). */
struct control_services {
	struct event_base *loop;
	const struct control_options *options;
	struct datapath *datapath;
	struct calls *calls;
	struct store *store;
	struct copier *copier;
	struct history *history; /* NULL if none is kept */
	struct observer *observer;
	struct transports *transport; /* set by control_open() */
};

/* A protocol defines one of these, and has a line in control.c. */
struct control_protocol {
	/* `services` stays valid. Once `*state` is set it will be closed, even if this fails. */
	int (*open)(const struct control_services *services, void **state, struct error *err);
	/* The protocol's sockets and connections are closed before this is called. */
	void (*close)(void *state);
};

extern const struct control_protocol api_protocol, mgcp_protocol, monitor_protocol, ng_protocol,
	rtpproxy_protocol;

/* Binds every socket. Requests are served once the loop runs. */
int control_open(const struct control_services *services, struct control **control,
		 struct error *err);
void control_close(struct control *control);
