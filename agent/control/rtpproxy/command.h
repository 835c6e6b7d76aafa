/* SPDX-License-Identifier: BSD-2-Clause */
/* The rtpproxy protocol's commands, read from their words. Nothing here touches a call. */
#pragma once

#include "call/call.h"

#define MAX_ARGUMENTS 20

/* The numbers of `E` replies. On 7 to 10, and no others, OpenSIPS turns to its next relay. */
enum rtpproxy_error {
	E_UNKNOWN_COMMAND = 0,
	E_ARGUMENT_COUNT = 1,
	E_NO_MODIFIERS = 2,
	E_SUBCOMMAND = 3,
	E_SYNTAX = 5,
	E_DRAINING = 10,
	E_NO_BRIDGE = 11,
	E_THIRD_SIDE = 12,
	E_REPACKETISING = 13,
	E_CODECS = 14,
	E_ARGUMENT = 31,
	E_MODIFIER = 35,
	E_NO_LOCAL_ADDRESS = 36,
	E_ADDRESS = 37,
	E_NO_SESSION = 50,
	E_PLAY = 60,
	E_QUERY = 62,
	E_RECORD = 65,
	E_NO_PORT = 71,
	E_NO_PORT_FOR_NEW = 72,
	E_NO_NOTICES = 75,
	E_MEMORY = 81,
	E_OVERLOAD = 98,
};

/* What the client is told, and what the log is. */
struct rtpproxy_refusal {
	enum rtpproxy_error number;
	struct error err;
};

#define rtpproxy_refuse(refusal, code, ...) \
	((refusal)->number = (code), error_set(&(refusal)->err, -EINVAL, __VA_ARGS__))

/* The spans point into the request. */
struct rtpproxy_command {
	char letter; /* in upper case */
	struct span modifiers;
	size_t count;
	struct span arguments[MAX_ARGUMENTS];
};

int rtpproxy_split(struct span line, struct rtpproxy_command *command,
		   struct rtpproxy_refusal *refusal);

/* Takes `;n` off the end of a tag, and returns n; 0 if it has none. */
uint64_t rtpproxy_take_stream_number(struct span *tag);

enum bridge_side {
	SIDE_NONE,
	SIDE_INTERNAL,
	SIDE_EXTERNAL,
};

/* A `U` or an `L`: one stream of an offer or an answer. */
struct rtpproxy_update {
	struct span call_id;
	struct span from_tag;
	struct span to_tag;
	size_t index; /* of the stream, from 0 */
	int family;
	struct endpoint address;
	bool asymmetric;
	enum bridge_side sides[2]; /* facing the sender, and the receiver */
	struct ip local;	   /* the address that the reply is to have, if it is set */
	struct ip remote;	   /* the reply is to have the address that leads there */
	__u32 clocks[FLOW_CLOCKS];
	struct span notify_socket;
	char notify_tag[MAX_NAME_LENGTH + 1];
};

int rtpproxy_read_update(const struct rtpproxy_command *command, struct rtpproxy_update *update,
			 struct rtpproxy_refusal *refusal);

/* One command and what comes of it. The reply has no line end. */
struct rtpproxy_request {
	struct rtpproxy_command command;
	struct rtpproxy_refusal refusal;
	char reply[512];
};

/* Adds to the reply. Returns 0, so that a handler can end with it. */
int rtpproxy_reply(struct rtpproxy_request *request, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
