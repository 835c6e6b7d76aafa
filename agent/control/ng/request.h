/* SPDX-License-Identifier: BSD-2-Clause */
/* An ng request's keys and flags, in all their spellings, read into one struct. */
#pragma once

#include "base/bencode.h"
#include "dialog/dialog.h"
#include "sdp/sdp.h"

enum ng_flags {
	NG_SIP_SOURCE = 1 << 0,
	NG_TRUST_ADDRESS = 1 << 1,
	NG_ASYMMETRIC = 1 << 2,
	NG_NAT_WAIT = 1 << 3,
	NG_HANDOVER = 1 << 4,
	NG_LOOP_PROTECT = 1 << 5,
	NG_NO_RTCP_ATTRIBUTE = 1 << 6,
	NG_FRAGMENT = 1 << 7,
	NG_PROVISIONAL = 1 << 8,
	NG_DIRECTIONAL = 1 << 11,
	NG_ALL = 1 << 12,
	NG_FATAL = 1 << 13,
	NG_FAST = 1 << 14,
	NG_TO_TAG = 1 << 15,
	NG_LOAD_LIMIT = 1 << 16, /* the client understands that result */
	/* `rtpp-flags` came: the proxy read no flag itself, and so sends both tags unasked. */
	NG_RAW_FLAGS = 1 << 17,
};

/* The spans point into the message. */
struct ng_request {
	struct span command;
	struct span sdp;
	struct span address;  /* of the party to block */
	unsigned int flags;   /* enum ng_flags */
	int64_t delete_delay; /* negative: not given */
	int64_t limit;	      /* the same */
	struct media_request media;
	struct sdp_edits edits;

	/*
	 * Why an offer or answer with these options must be refused; empty if it need not be. Other
	 * commands go ahead, since a script hands the same options to its deletes.
	 */
	struct error objection;
};

/* It is told of each key or flag that has no effect. `value` may be empty. */
typedef void ng_ignored(void *context, struct span name, struct span value);

void ng_request_read(struct bencode dictionary, struct ng_request *request, ng_ignored *ignored,
		     void *context);

/* Is it this name, in any letter case and with ' ' or '_' for '-'? `name` is in lower case. */
bool ng_name_is(struct span text, const char *name);
