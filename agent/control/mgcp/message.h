/* SPDX-License-Identifier: BSD-2-Clause */
/* The text of an MGCP command (RFC 3435, section 3), read into one struct. It changes no call. */
#pragma once

#include "base/error.h"
#include "base/span.h"
#include "forward/controls.h"

#define MGCP_ID_MAX	32 /* hexadecimal digits of a call's or a connection's id */
#define MGCP_DOMAIN_MAX 255

/* Return codes (section 2.4). Those of errors are returned negated, as an errno is. */
enum mgcp_code {
	MGCP_OK = 200,
	MGCP_DELETED = 250,
	MGCP_TRANSIENT_ERROR = 400,
	MGCP_NO_RESOURCES_NOW = 403,
	MGCP_UNKNOWN_ENDPOINT = 500,
	MGCP_NO_RESOURCES = 502,
	MGCP_UNKNOWN_COMMAND = 504,
	MGCP_UNSUPPORTED_SDP = 505,
	MGCP_UNSUPPORTED = 507,
	MGCP_BAD_SDP = 509,
	MGCP_PROTOCOL_ERROR = 510,
	MGCP_UNKNOWN_EXTENSION = 511,
	MGCP_CANNOT_DETECT = 512,
	MGCP_CANNOT_SIGNAL = 513,
	MGCP_UNKNOWN_CONNECTION = 515,
	MGCP_UNKNOWN_CALL = 516,
	MGCP_BAD_MODE = 517,
	MGCP_UNKNOWN_OPTION = 525,
	MGCP_MISSING_SDP = 527,
	MGCP_BAD_VERSION = 528,
	MGCP_UNSUPPORTED_OPTION = 532,
	MGCP_REPLY_TOO_LARGE = 533,
	MGCP_CODEC_MISMATCH = 534,
	MGCP_BAD_PARAMETER = 539,
	MGCP_TOO_MANY_CONNECTIONS = 540,
};

enum mgcp_verb {
	MGCP_CRCX,
	MGCP_MDCX,
	MGCP_DLCX,
	MGCP_AUEP,
	MGCP_VERB_COUNT,
};

extern const char *const mgcp_verb_names[MGCP_VERB_COUNT];

enum mgcp_target {
	MGCP_ONE,  /* rtpbridge/1f@DOMAIN */
	MGCP_ALL,  /* an asterisk, which Osmocom also sends for the next */
	MGCP_ANY,  /* a dollar sign */
	MGCP_NULL, /* null@DOMAIN, which Osmocom audits to see whether the gateway is there */
};

/* The spans point into the text, and are empty for what it leaves out. */
struct mgcp_command {
	enum mgcp_verb verb;	  /* MGCP_VERB_COUNT if it is not known */
	unsigned int transaction; /* 0 if none could be read, and so no reply can be made */
	enum mgcp_target target;
	struct span number; /* of MGCP_ONE */
	struct span domain;

	struct span call_id;
	struct span connection;
	bool any_call_id; /* X-Osmo-IGN: C */
	bool has_mode;
	enum flow_mode mode;
	bool wants_connections; /* F: I */

	/* These are the local connection options. */
	struct span codecs; /* names, between semicolons */
	unsigned int ptime;
	bool has_tos;
	unsigned int tos;

	struct span sdp;
};

/* Takes a message off a datagram, in which a line with one dot parts each from the next. */
struct span mgcp_next_message(struct span *datagram);

/* Is it a reply, or the acknowledgement of one? Neither is answered. */
bool mgcp_is_reply(struct span message);

/* Fails with an enum mgcp_code. `verb` and `transaction` are set even then. */
int mgcp_parse(struct span message, struct mgcp_command *command, struct error *err);
