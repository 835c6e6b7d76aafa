/* SPDX-License-Identifier: BSD-2-Clause */
/* An ng request's keys and flags, in all their spellings, read into one struct. */
#pragma once

#include "base/bencode.h"
#include "control/options.h"
#include "dialog/dialog.h"
#include "sdp/sdp.h"

enum ng_command {
	NG_PING,
	NG_OFFER,
	NG_ANSWER,
	NG_DELETE,
	NG_QUERY,
	NG_LIST,
	NG_STATISTICS,
	NG_BLOCK_MEDIA,
	NG_UNBLOCK_MEDIA,
	NG_CONNECT,
	NG_START_RECORDING,
	NG_STOP_RECORDING,
	NG_SUBSCRIBE_REQUEST,
	NG_SUBSCRIBE_ANSWER,
	NG_UNSUBSCRIBE,
	NG_COMMAND_COUNT,
};

enum ng_flags {
	NG_SIP_SOURCE = 1 << 0,
	NG_TRUST_ADDRESS = 1 << 1,
	NG_ASYMMETRIC = 1 << 2,
	NG_NAT_WAIT = 1 << 3,
	NG_HANDOVER = 1 << 4,
	NG_LOOP_PROTECT = 1 << 5,
	NG_RESET = 1 << 6,
	NG_FRAGMENT = 1 << 7,
	NG_PROVISIONAL = 1 << 8,
	NG_IN_REQUEST = 1 << 9,
	NG_FROM_TAG = 1 << 10, /* the script has named it */
	NG_DIRECTIONAL = 1 << 11,
	NG_ALL = 1 << 12,
	NG_FATAL = 1 << 13,
	NG_FAST = 1 << 14,
	NG_TO_TAG = 1 << 15,
	NG_LOAD_LIMIT = 1 << 16, /* the client understands that result */
	/* `rtpp-flags` came: the proxy read no flag itself, and so sends both tags unasked. */
	NG_RAW_FLAGS = 1 << 17,
	NG_DECODE_FAX = 1 << 18,
	NG_FORCE_FAX = 1 << 19,
};

struct ng_word;

/* The spans point into the message, a template or `unescaped`. */
struct ng_request {
	struct span command_name;
	const struct ng_word *command; /* NULL if it is unknown */
	struct span to_call_id;
	struct span sdp;
	struct span address;  /* of the party to block */
	unsigned int flags;   /* enum ng_flags */
	int64_t delete_delay; /* negative: not given */
	int64_t limit;	      /* the same */
	struct ip from_peer;  /* each chooses the interface by which it is reached */
	struct ip to_peer;
	unsigned int directions; /* how many have been read */
	struct media_request media;
	struct sdp_edits edits;
	struct sdp_names from_tags; /* the parties whom a subscriber wants */

	/*
	 * Why an offer or answer with these options must be refused; empty if it need not be. Other
	 * commands go ahead, since a script hands the same options to its deletes.
	 */
	struct error objection;
	struct error warning; /* for the reply: what is not carried out */

	size_t unescaped_length;
	char unescaped[2048];
};

struct ng_reading {
	const struct ng_templates *templates; /* may be NULL */
	/* It is told of each key or flag that is not carried out. `value` may be empty. */
	void (*ignored)(void *context, struct span name, struct span value, const char *reason);
	void *context;
};

void ng_request_read(struct bencode dictionary, struct ng_request *request,
		     const struct ng_reading *reading);

/* Is it an offer or an answer? */
bool ng_is_exchange(const struct ng_request *request);

/*
 * Is it one of these names, in any letter case and with ' ' or '_' for '-'? They are in lower case,
 * and parted by a space or by |.
 */
bool ng_name_is(struct span text, const char *names);
