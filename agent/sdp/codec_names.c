/* SPDX-License-Identifier: BSD-2-Clause */
#include "sdp/codec_names.h"

#include <ctype.h>
#include <stdio.h>

#define NO_TYPE (-1)

/* A name's number is its place here, from 1. Numbers are stored in records, so add to the end. */
static const struct {
	const char *name;
	int type; /* the static one that it usually has */
	bool supplement;
} known[] = {
	{ "CN", 13, true },
	{ "telephone-event", NO_TYPE, true },
	{ "rtx", NO_TYPE, true },
	{ "red", NO_TYPE, true },
	{ "ulpfec", NO_TYPE, true },
	{ "flexfec-03", NO_TYPE, true },
	{ "PCMU", 0, false },
	{ "GSM", 3, false },
	{ "G723", 4, false },
	{ "PCMA", 8, false },
	{ "G722", 9, false },
	{ "L16", 11, false },
	{ "G728", 15, false },
	{ "G729", 18, false },
	{ "H261", 31, false },
	{ "H263", 34, false },
	{ "opus", NO_TYPE, false },
	{ "AMR", NO_TYPE, false },
	{ "AMR-WB", NO_TYPE, false },
	{ "EVS", NO_TYPE, false },
	{ "iLBC", NO_TYPE, false },
	{ "speex", NO_TYPE, false },
	{ "SILK", NO_TYPE, false },
	{ "ISAC", NO_TYPE, false },
	{ "G7221", NO_TYPE, false },
	{ "G726-32", NO_TYPE, false },
	{ "CLEARMODE", NO_TYPE, false },
	{ "t140", NO_TYPE, false },
	{ "H263-1998", NO_TYPE, false },
	{ "H264", NO_TYPE, false },
	{ "H265", NO_TYPE, false },
	{ "VP8", NO_TYPE, false },
	{ "VP9", NO_TYPE, false },
	{ "AV1", NO_TYPE, false },
};

#define COMFORT_NOISE 1
/* Any other name gets this bit and a digest, which tells most of them apart. */
#define UNKNOWN_NAME 0x80

__u8 encoding_number(struct span encoding)
{
	struct span name = span_cut(&encoding, '/');
	unsigned int digest = 0;

	for (size_t i = 0; i < ARRAY_SIZE(known); i++)
		if (span_is_like(name, known[i].name))
			return i + 1;
	for (size_t i = 0; i < name.length; i++)
		digest = digest * 31 + tolower((unsigned char)name.data[i]);
	return UNKNOWN_NAME | digest % 127;
}

struct codec stream_codec(const struct stream *stream, __u8 type)
{
	struct codec codec = { .type = type };

	for (size_t i = 0; stream && i < FLOW_CLOCKS; i++) {
		if (!clock_is_for(stream->clocks[i], type))
			continue;
		codec.number = clock_is_for_events(stream->clocks[i])
				       ? encoding_number(SPAN("telephone-event"))
				       : stream->codec_names[i];
		codec.rate = stream->clocks[i] & CLOCK_RATE_MAX;
	}
	for (size_t i = 0; !codec.number && i < ARRAY_SIZE(known); i++)
		if (known[i].type == type)
			codec.number = i + 1;
	if (codec.number && codec.number <= ARRAY_SIZE(known))
		codec.name = known[codec.number - 1].name;
	return codec;
}

bool codec_is_comfort_noise(struct codec codec)
{
	return codec.number == COMFORT_NOISE;
}

bool codec_is_supplement(struct codec codec)
{
	return codec.name && known[codec.number - 1].supplement;
}

bool encoding_is_supplement(struct span encoding)
{
	__u8 number = encoding_number(encoding);

	return number < UNKNOWN_NAME && known[number - 1].supplement;
}

struct codec_text codec_text(struct codec codec)
{
	struct codec_text text;

	if (!codec.name)
		snprintf(text.text, sizeof(text.text), "payload type %u", codec.type);
	else if (codec.rate)
		snprintf(text.text, sizeof(text.text), "%s/%u", codec.name, codec.rate);
	else
		snprintf(text.text, sizeof(text.text), "%s", codec.name);
	return text;
}
