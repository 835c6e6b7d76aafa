/* SPDX-License-Identifier: BSD-2-Clause */
#include "sdp/codec_names.h"

#include <ctype.h>
#include <stdio.h>

/* RFC 3551, section 6. */
static const char *const static_encodings[PAYLOAD_TYPES] = {
	[0] = "PCMU/8000",    [3] = "GSM/8000",	   [4] = "G723/8000",	[5] = "DVI4/8000",
	[6] = "DVI4/16000",   [7] = "LPC/8000",	   [8] = "PCMA/8000",	[9] = "G722/8000",
	[10] = "L16/44100/2", [11] = "L16/44100",  [12] = "QCELP/8000", [13] = "CN/8000",
	[14] = "MPA/90000",   [15] = "G728/8000",  [16] = "DVI4/11025", [17] = "DVI4/22050",
	[18] = "G729/8000",   [25] = "CelB/90000", [26] = "JPEG/90000", [28] = "nv/90000",
	[31] = "H261/90000",  [32] = "MPV/90000",  [33] = "MP2T/90000", [34] = "H263/90000",
};

/* A name's number is its place here, from 1. Numbers are stored in records, so add to the end. */
static const struct {
	const char *name;
	bool supplement;
} known[] = {
	{ "CN", true },		{ "telephone-event", true },
	{ "rtx", true },	{ "red", true },
	{ "ulpfec", true },	{ "flexfec-03", true },
	{ "PCMU", false },	{ "GSM", false },
	{ "G723", false },	{ "PCMA", false },
	{ "G722", false },	{ "L16", false },
	{ "G728", false },	{ "G729", false },
	{ "H261", false },	{ "H263", false },
	{ "opus", false },	{ "AMR", false },
	{ "AMR-WB", false },	{ "EVS", false },
	{ "iLBC", false },	{ "speex", false },
	{ "SILK", false },	{ "ISAC", false },
	{ "G7221", false },	{ "G726-32", false },
	{ "CLEARMODE", false }, { "t140", false },
	{ "H263-1998", false }, { "H264", false },
	{ "H265", false },	{ "VP8", false },
	{ "VP9", false },	{ "AV1", false },
};

#define COMFORT_NOISE 1
/* Any other name gets this bit and a digest, which tells most of them apart. */
#define UNKNOWN_NAME 0x80

struct span static_encoding(unsigned int type)
{
	return span_of(type < PAYLOAD_TYPES ? static_encodings[type] : NULL);
}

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
	if (!codec.number && static_encoding(type).length)
		codec.number = encoding_number(static_encoding(type));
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
