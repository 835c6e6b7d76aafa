/* SPDX-License-Identifier: BSD-2-Clause */
/* rtpengine's ng protocol. docs/protocols.md lists what of it is understood. */
#pragma once

#include "control/control.h"
#include "control/ng/request.h"
#include "control/ng/stream.h"
#include "control/transport/web.h"

#define NG_MESSAGE_SIZE 65536
/* Whatever fills a reply leaves this many bytes free, for the result and a warning. */
#define NG_REPLY_RESERVE 256

#define NG_REPORT_CUT "The call is too large for one reply, so parts are left out"

#define NG_MAX_WARNINGS 256
#define NG_MAX_PROXIES	32

struct ng_counts {
	__u64 commands[NG_COMMAND_COUNT];
	__u64 errors;
};

struct ng_traffic {
	__u64 packets;
	__u64 bytes;
	__u64 errors;
};

struct ng_statistics {
	__u64 started;
	struct ng_counts total;
	size_t proxy_count;
	struct {
		struct ip address;
		struct ng_counts counts;
	} proxies[NG_MAX_PROXIES];

	/* Rates are worked out when asked for, so that they cost nothing meanwhile. */
	__u64 sampled;
	struct ng_traffic sample;
	struct ng_traffic rate;
};

struct ng_server {
	const struct control_services *services;
	struct ng_stream stream;
	struct web_site site;
	struct ng_statistics statistics;
	char loop_mark[17];
	size_t warning_count;
	uint64_t warnings[NG_MAX_WARNINGS]; /* digests of what has been warned of */

	char sdp[NG_MESSAGE_SIZE];
	/* These hold JSON as bencode. A list of one-digit numbers grows by half. */
	char json_request[2 * NG_MESSAGE_SIZE];
	char json_reply[NG_MESSAGE_SIZE];
};

/*
 * ng.c. True the first time that it is asked about this pair, for the first NG_MAX_WARNINGS pairs.
 */
bool ng_is_news(struct ng_server *server, struct span name, struct span value);

/* A command adds its keys to the open dictionary `reply`, and a warning to the request. If it
 * fails, they are taken back. */
typedef int ng_handler(struct ng_server *server, struct ng_request *request,
		       struct bencode_writer *reply, struct error *err);

/* media.c */
ng_handler ng_offer, ng_answer, ng_delete, ng_block, ng_unblock, ng_connect;

/* copies.c */
ng_handler ng_start_recording, ng_stop_recording, ng_subscribe_request, ng_subscribe_answer,
	ng_unsubscribe;

/* report.c */
ng_handler ng_query, ng_list;

/* A tag narrows the report to that party and those it talks to. What does not fit is left out, and
 * then it returns false. */
bool ng_report_call(const struct ng_server *server, const struct call *call, struct span tag,
		    struct bencode_writer *reply);

/* statistics.c. NG_COMMAND_COUNT stands for a request that was not understood. */
ng_handler ng_statistics;
void ng_statistics_start(struct ng_server *server);
void ng_statistics_count(struct ng_statistics *statistics, const struct ip *proxy,
			 enum ng_command command, bool failed);
