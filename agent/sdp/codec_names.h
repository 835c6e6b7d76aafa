/* SPDX-License-Identifier: BSD-2-Clause */
/* What a stream keeps of its codecs' names, at one byte each. */
#pragma once

#include "call/description.h"

/* Returns a static payload type's encoding, such as "PCMA/8000". It is empty for any other type. */
struct span static_encoding(unsigned int type);

/* Returns the byte for `stream->codec_names` of an encoding such as "opus/48000/2". */
__u8 encoding_number(struct span encoding);

struct codec {
	__u8 type;
	__u8 number;	  /* equal for equal names; 0 if the name is not known */
	__u32 rate;	  /* of its clock; 0 if that is not known */
	const char *name; /* NULL unless it is a well-known one */
};

/* Returns what the stream says of a payload type. `stream` may be NULL. */
struct codec stream_codec(const struct stream *stream, __u8 type);

/* Is the type on the m= line? For a stream that came with no SDP, none is. */
static inline bool stream_lists(const struct stream *stream, __u8 type)
{
	return stream && stream->payload_types[type / 8] >> type % 8 & 1;
}

bool codec_is_comfort_noise(struct codec codec);

/* A supplement has no sound or picture of its own, and goes with any codec. */
bool codec_is_supplement(struct codec codec);
bool encoding_is_supplement(struct span encoding); /* as in "CN/8000" */

struct codec_text {
	char text[32];
};

/* Gives "PCMA/8000", or else "payload type 96". It is good until the end of the full expression. */
struct codec_text codec_text(struct codec codec);
#define codec_string(codec) (codec_text(codec).text)
