/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Reads a party's SDP (RFC 8866), and writes the one that the other party gets in its place. Lines
 * that are none of the relay's business pass byte for byte. No I/O and no allocation.
 */
#pragma once

#include "base/error.h"
#include "call/description.h"

#define SDP_MAX_SIZE  (256 * 1024UL)
#define SDP_MAX_NAMES 32 /* in one list of struct sdp_edits */

/* A buffer this large holds the rewritten form of any SDP of `length` bytes, if no edit adds to it.
 */
#define SDP_REWRITTEN_SIZE(length) (2 * (length) + 2048UL * (MAX_STREAMS + 1))

/* The `replace` options of the ng protocol. */
enum sdp_replace {
	SDP_REPLACE_ORIGIN = 1 << 0,	      /* the address in o= is ours */
	SDP_REPLACE_ORIGIN_FULL = 1 << 1,     /* that, and o= keeps its first name and session id */
	SDP_REPLACE_USERNAME = 1 << 2,	      /* o= keeps its first name */
	SDP_REPLACE_SESSION_NAME = 1 << 3,    /* s= keeps its first value */
	SDP_REPLACE_VERSION = 1 << 4,	      /* o='s version rises just when the SDP changes */
	SDP_REPLACE_FORCE_INCREMENT = 1 << 5, /* it rises each time */
	SDP_REPLACE_ZERO_ADDRESS = 1 << 6,    /* c=0.0.0.0 becomes our address and a=sendonly... */
};

/* A codec is "PCMA", "opus/48000", "opus/48000/2" or "all", in any letter case. */
struct sdp_names {
	size_t count;
	struct span names[SDP_MAX_NAMES];
};

enum sdp_verb {
	SDP_ADD,
	SDP_REMOVE,
	SDP_SUBSTITUTE,
	SDP_STRIP_EXTMAP, /* `old` is a header extension's URI, or "all", in any section */
};

/* The texts are those after "a=", and hold no line end. */
struct sdp_attribute_edit {
	enum sdp_verb verb;
	struct span type; /* of the sections, such as "audio"; empty for the session */
	struct span old;
	struct span new;
};

enum sdp_switches {
	SDP_NO_RTCP_ATTRIBUTE = 1 << 0,
	SDP_FULL_RTCP_ATTRIBUTE = 1 << 1, /* always write a=rtcp, and with an address */
	SDP_TRICKLE_ICE = 1 << 2,	  /* say that trickled candidates are welcome */
	SDP_SINGLE_CODEC = 1 << 3,	  /* keep the first codec, and those that go with any */
	/* Of a stream that is offered twice, plain and secure, remove the plain one. */
	SDP_REMOVE_PLAIN_TWINS = 1 << 4,
};

/* All 0 asks for nothing special. */
struct sdp_edits {
	unsigned int replace;	 /* of enum sdp_replace */
	struct ip media_address; /* if set, it is written in place of the plan's addresses */
	unsigned int switches;	 /* of enum sdp_switches */
	struct span loop_mark;	 /* if not empty, added as a=latchd:MARK; up to 64 letters */

	/* A stream that these would leave without a codec keeps all that it had. */
	struct sdp_names strip;	 /* ng's `strip` and `ignore` */
	struct sdp_names except; /* spared by `strip` */
	struct sdp_names offer;	 /* spared too, and moved to the front in this order */
	struct sdp_names mask;	 /* stripped from audio, unless they are `wanted` */
	struct sdp_names wanted; /* ng's `transcode` */

	struct sdp_names remove_media; /* types, or "other" for those that IANA does not list */
	size_t attribute_count;
	struct sdp_attribute_edit attributes[SDP_MAX_NAMES];
};

/* What sdp_parse() notes for sdp_rewrite(). */
struct sdp_section {
	struct span media;	/* the m= line */
	struct span lines;	/* those after it */
	struct span connection; /* the value of its own first c= line; `data` is NULL without one */
	struct span mid;
	struct span port; /* as written, within `media` */
	bool bundle_only;
	struct span formats; /* the end of `media` */
};

/* Large: keep one, or put it on the stack, but do not clear it. It points into the text. */
struct sdp {
	struct description description; /* it points to the next four */
	struct stream streams[MAX_STREAMS];
	struct sdes_key keys[MAX_STREAMS][SDES_MAX_KEYS];
	char codecs[MAX_STREAMS][CODEC_LINES_MAX];
	struct fingerprints fingerprints[MAX_STREAMS + 1]; /* the last are the session's */

	struct span text;
	struct span line_end;	    /* LF if the party's first line ends so, or else CRLF */
	struct sdp_section session; /* what precedes the first m= */
	struct sdp_section sections[MAX_STREAMS];
	uint64_t removed;		/* the streams that sdp_remove_streams() has declined */
	char fillers[MAX_STREAMS][112]; /* the text of the sections that sdp_align() adds */
};

/* -EINVAL with the line and the cause, or -E2BIG past SDP_MAX_SIZE or MAX_STREAMS. */
int sdp_parse(struct span text, struct sdp *sdp, struct error *err);

/*
 * Numbers the streams as the call does. The party has the m= sections of `layout`, and was last
 * told `told`. A stream that is hidden from it is added as declined. Fails with -E2BIG.
 */
int sdp_align(struct sdp *sdp, const struct layout *layout, const struct description *told,
	      struct error *err);

/* Declines the streams of an offer that `edits` remove, and those of the set `also`. */
void sdp_remove_streams(struct sdp *sdp, const struct sdp_edits *edits, uint64_t also);

/*
 * Checks that `edits` can be carried out on the codecs as they are. Fails with -ENOTSUP if they
 * need transcoding. A part that has to be left undone is added to `warning`.
 */
int sdp_check_codecs(const struct sdp *sdp, const struct sdp_edits *edits, struct error *warning,
		     struct error *err);

/* Did it pass a relay that had this `loop_mark`? Then hand it back as it is. */
bool sdp_has_mark(const struct sdp *sdp, struct span loop_mark);

/*
 * Writes into `buffer` and points `result` at it, unterminated. `memory` belongs to the party that
 * will receive it, may be NULL, and is brought up to date on success. Fails only with -ENOSPC,
 * which SDP_REWRITTEN_SIZE() rules out, so a call need never be rolled back.
 */
int sdp_rewrite(const struct sdp *sdp, const struct plan *plan, const struct sdp_edits *edits,
		struct origin_memory *memory, char *buffer, size_t size, struct span *result);
