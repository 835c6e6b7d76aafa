/* SPDX-License-Identifier: BSD-2-Clause */
/* Every command, key and flag of the ng protocol, and what latchd does about it. */
#pragma once

#include "control/ng/request.h"

enum ng_fate {
	NG_CARRIED_OUT,
	NG_HARMLESS, /* it changes nothing that a party would notice, and passes in silence */
	NG_WARNED,   /* it is not carried out, and the reply says so */
	NG_REFUSED,
};

/* Returns false if it does not understand the value. */
typedef bool ng_reader(struct ng_request *request, const struct ng_word *word, struct span value);

/*
 * In `names` and `values`, a space parts two words that fare alike, and | two spellings of one.
 * They are in lower case.
 */
struct ng_word {
	const char *names;
	const char *values; /* NULL for a flag, and "*" for any */
	enum ng_fate fate;
	unsigned int bits; /* what `read` stores */
	ng_reader *read;
	size_t offset;	    /* of the field of the request that `read` fills */
	const char *reason; /* for a warning; or for a refusal, the feature that latchd lacks */
};

/* The table ends with a row that has no names. */
extern const struct ng_word ng_words[];

/* Each returns the first row that fits, or NULL. */
const struct ng_word *ng_find_flag(struct span name);
const struct ng_word *ng_find_key(struct span name, struct span value);
bool ng_is_key(struct span name);

/* Returns the same number for all the spellings that ng_name_is() takes for one name. */
size_t ng_name_hash(struct span name);

/* If the flag is KEY-VALUE, for a key that may be written so, takes the key off and returns it. */
const char *ng_take_prefix(struct span *flag);

/* values.c has the readers. These two store `bits` in the field, or add them to it. */
ng_reader ng_set, ng_add;
ng_reader ng_read_text, ng_read_number, ng_read_name, ng_read_address, ng_read_source_choice;
ng_reader ng_read_direction, ng_read_interface, ng_read_tos, ng_read_sip_code, ng_read_policy;
ng_reader ng_read_profile, ng_read_profile_without, ng_read_webrtc, ng_read_suites,
	ng_read_both_sides;
ng_reader ng_read_accept_osrtp, ng_read_ptime, ng_read_modes, ng_read_extmap, ng_read_attribute;

/* The `bits` of ng_read_modes(): what becomes of the media of the SDP's sender and its receiver. */
#define NG_MODES(sender, receiver) (MODE_##sender | MODE_##receiver << 8)

/* Adds an edit of `sdp-attr`. Returns false if its text could not stand in an SDP. */
bool ng_edit_attribute(struct ng_request *request, struct sdp_attribute_edit edit);

/* Has an offer or answer refused. The first objection stands. It yields true, for a reader. */
#define ng_object(request, ...)              \
	((request)->objection.text[0] ? true \
				      : (error_format(&(request)->objection, __VA_ARGS__), true))
