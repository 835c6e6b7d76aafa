/* SPDX-License-Identifier: BSD-2-Clause */
/* Lines in and lines out. The parser and the editor see a line alike, or one could be fooled. */
#pragma once

#include "base/span.h"
#include "call/description.h"

enum line_kind {
	LINE_OTHER,
	LINE_ORIGIN,
	LINE_NAME,
	LINE_TITLE,
	LINE_MEDIA,
	LINE_CONNECTION,

	LINE_BUNDLE_ONLY,
	LINE_CODEC_DETAIL, /* starts with a payload type, as a=fmtp does */
	LINE_COMEDIA,	   /* a=direction, from the drafts of RFC 4145 */
	LINE_CRYPTO,
	LINE_DIRECTION,
	LINE_FINGERPRINT,
	LINE_GROUP,
	LINE_KEYING, /* another way to give keys, or to offer another profile */
	LINE_MARK,
	LINE_MID,
	LINE_MSRP_CEMA,
	LINE_MSRP_PATH,
	LINE_OLD_ADDRESS, /* left by a proxy that has changed c= */
	LINE_RTCP,
	LINE_RTCP_MUX,
	LINE_RTCP_MUX_ONLY,
	LINE_RTPMAP,
	LINE_TCP_CONNECTION,
	LINE_TCP_SETUP,
	LINE_TLS_ID,

	/* These would show the party's addresses or lead media round the relay. The first
	 * never passes, and the others only where ICE is left to the parties. */
	LINE_BYPASS,
	LINE_ICE_CANDIDATE,
	LINE_ICE_DETAIL,
	LINE_ICE_LITE,
	LINE_ICE_MISMATCH,
	LINE_ICE_PASSWORD,
	LINE_ICE_UFRAG,
};

struct line {
	enum line_kind kind;
	struct span text;  /* as written, without its end */
	struct span name;  /* of an attribute */
	struct span value; /* trimmed: what follows "c=" or "a=name:" */
};

/* Takes the next line that is not blank off `rest`. CR, LF and NUL each end one. */
bool line_next(struct span *rest, struct line *line);

extern const char *const direction_words[DIRECTION_INACTIVE + 1];
extern const char *const setup_words[SETUP_HOLDCONN + 1];

/* Text on its way into a buffer. What does not fit sets `full`, to be checked once at the end. */
struct writer {
	char *data;
	size_t size;
	size_t length;
	bool full;
	struct span line_end;
};

void put_text(struct writer *out, struct span text);
void put_format(struct writer *out, const char *format, ...) __attribute__((format(printf, 2, 3)));
void put_number(struct writer *out, uint64_t number);
void put_ip(struct writer *out, const struct ip *ip);

/* "IN IP4 192.0.2.1", or that family's zero address if `ip` is NULL. */
void put_address(struct writer *out, int family, const struct ip *ip);

/* `text`, and a line end. */
void put_line(struct writer *out, struct span text);

/* The bytes from `start` up to `end`. */
static inline struct span span_between(const char *start, const char *end)
{
	return (struct span){ start, (size_t)(end - start) };
}

static inline const char *span_end(struct span span)
{
	return span.data + span.length;
}
