/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * rtpproxy's protocol, in which the proxy rewrites the SDP. docs/protocols.md lists its commands.
 */
#pragma once

#include "control/control.h"
#include "control/rtpproxy/command.h"
#include "dialog/dialog.h"

/* What `I` or `E` stands for. */
struct rtpproxy_side {
	const char *interface;
	int family; /* 0, unless nothing else tells it from the other side */
};

struct rtpproxy_server {
	const struct control_services *services;
	struct notifier *notifier;
	struct call_listener listener;
	struct rtpproxy_side sides[SIDE_EXTERNAL + 1]; /* all 0 if there is nothing to bridge */
};

typedef int rtpproxy_handler(struct rtpproxy_server *server, struct rtpproxy_request *request);

/* session.c */
rtpproxy_handler rtpproxy_update, rtpproxy_delete, rtpproxy_delete_all;
void rtpproxy_find_sides(struct rtpproxy_server *server);

/* report.c */
rtpproxy_handler rtpproxy_version, rtpproxy_query, rtpproxy_information;
