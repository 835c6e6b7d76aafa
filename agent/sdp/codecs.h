/* SPDX-License-Identifier: BSD-2-Clause */
/* A stream's payload types: their clock rates, and which of them are passed on. */
#pragma once

#include "sdp/line.h"
#include "sdp/sdp.h"

/* What a=rtpmap says of each type, as in "opus/48000/2". Only `mapped` needs clearing. */
struct codec_map {
	bool mapped[PAYLOAD_TYPES];
	struct span encodings[PAYLOAD_TYPES];
};

void codec_map_clear(struct codec_map *map);
void codec_map_add(struct codec_map *map, struct span rtpmap);

/* Gives what a=rtpmap says of a type, or else its static encoding, which may be empty. */
struct span codec_map_encoding(const struct codec_map *map, int type);

/* Fills `clocks`, which is all 0, for the first of the `formats` and for DTMF events. */
void codec_map_clocks(const struct codec_map *map, struct span formats, __u32 *clocks);

/* Fills `stream->codec_names`, for those of its `clocks` that have an a=rtpmap. */
void codec_map_names(const struct codec_map *map, struct stream *stream);

struct codec_choice {
	size_t count;
	__u8 types[PAYLOAD_TYPES]; /* to pass on, in order */
	bool stripped[PAYLOAD_TYPES];
};

/* Returns false if the section's codecs are to stay as they are. */
bool codecs_choose(const struct sdp_section *section, const struct sdp_edits *edits,
		   struct codec_choice *choice);

/* Is this line about a payload type that has gone? */
bool codecs_strip_line(const struct codec_choice *choice, const struct line *line);
