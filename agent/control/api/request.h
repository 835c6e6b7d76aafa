/* SPDX-License-Identifier: BSD-2-Clause */
/* Reads one line of the API into plain data. Knows the keys and their forms, and no call. */
#pragma once

#include "base/error.h"
#include "base/ip.h"
#include "call/description.h"
#include "control/api/protocol.h"

enum api_key {
	KEY_CALL_ID,
	KEY_FROM,
	KEY_TO,
	KEY_SDP,
	KEY_LATIN1,
	KEY_MEDIA,
	KEY_SIGNALLED_FROM,
	KEY_IN,
	KEY_OUT,
	KEY_FAMILY,
	KEY_LATCH,
	KEY_EARLY,
	KEY_CHOICES,
	KEY_LEG,
	KEY_TO_CALL_ID,
	KEY_INTERFACE,
	KEY_ALLOW,
	KEY_RELATCH,
	KEY_MODE,
	KEY_DSCP,
	KEY_MAX_KBPS,
	KEY_SILENT_S,
	KEY_SRTP,
	KEY_DATA,
	KEY_PREFIX,
	KEY_ADDRESS,
	KEY_PORT,
	KEY_CNAME,
	KEY_FAULTY,
	KEY_CURSOR,
	KEY_ENDED,
	KEY_SINCE,
	KEY_UNTIL,
	KEY_NEWEST_FIRST,
	KEY_UNDO,
	KEY_COUNT
};

#define KEY(name) (1ULL << KEY_##name)

struct api_request {
	json_t *root; /* owns the rest */
	json_t *id;
	const char *command;
	json_t *values[KEY_COUNT]; /* after api_request_check(); NULL if absent or null */
};

/* Even after a failure, `id` is set if the line had one, and `root` is to be released. */
int api_request_parse(struct span line, struct api_request *request, struct error *err);

/* Both are sets of KEY(). An unknown key is refused: a misspelt one must not pass for absent. */
int api_request_check(struct api_request *request, uint64_t taken, uint64_t needed,
		      struct error *err);

/*
 * A party given by bare addresses. On entry, the first `description->count` streams have the
 * `transport` that applies unless "media" names one.
 */
int api_read_media(const json_t *media, struct description *description, struct error *err);

const char *api_key_name(enum api_key key);

static inline struct span api_string(const struct api_request *request, enum api_key key)
{
	return api_span(request->values[key]);
}
