/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/mgcp/formats.h"

#include "sdp/codec_names.h"
#include "sdp/codecs.h"

#define ENCODING_MAX   48
#define PARAMETERS_MAX 160
#define FIRST_VIDEO    24 /* of the static payload types */

/* A call agent may name these with no SDP. They have the usual types, most from 3GPP TS 48.103. */
static const char *const usual_encodings[PAYLOAD_TYPES] = {
	[96] = "VND.3GPP.IUFP/16000", [101] = "telephone-event/8000",
	[110] = "GSM-EFR/8000",	      [111] = "GSM-HR-08/8000",
	[112] = "AMR/8000",	      [113] = "AMR-WB/16000",
	[120] = "CLEARMODE/8000",
};

static struct span name_of(struct span encoding)
{
	return span_cut(&encoding, '/');
}

static bool is_printable(struct span text, char lowest)
{
	for (size_t i = 0; i < text.length; i++)
		if (text.data[i] < lowest || text.data[i] > '~')
			return false;
	return true;
}

static const struct mgcp_format *find_type(const struct mgcp_formats *formats, unsigned int type)
{
	for (size_t i = 0; i < formats->count; i++)
		if (formats->list[i].type == type)
			return &formats->list[i];
	return NULL;
}

void mgcp_formats_add(struct mgcp_formats *formats, struct mgcp_format format)
{
	if (formats->count < MGCP_FORMATS_MAX && !find_type(formats, format.type) &&
	    format.encoding.length && format.encoding.length <= ENCODING_MAX &&
	    format.parameters.length <= PARAMETERS_MAX && is_printable(format.encoding, '!') &&
	    is_printable(format.parameters, ' '))
		formats->list[formats->count++] = format;
}

void mgcp_formats_from_sdp(struct mgcp_formats *formats, const struct sdp_section *section,
			   unsigned int *ptime)
{
	struct span parameters[PAYLOAD_TYPES] = { 0 };
	struct span lines = section->lines, types = section->formats;
	struct codec_map map;
	struct line line;
	uint64_t number;

	codec_map_clear(&map);
	while (line_next(&lines, &line)) {
		if (line.kind == LINE_RTPMAP)
			codec_map_add(&map, line.value);
		else if (span_is_like(line.name, "fmtp") &&
			 !span_to_number(span_word(&line.value), PAYLOAD_TYPES - 1, &number))
			parameters[number] = span_trim(line.value);
		else if (span_is_like(line.name, "ptime") &&
			 !span_to_number(line.value, UINT16_MAX, &number))
			*ptime = (unsigned int)number;
	}
	formats->count = 0;
	while (types.length) {
		struct mgcp_format format = { 0 };

		if (span_to_number(span_word(&types), PAYLOAD_TYPES - 1, &number))
			continue;
		format.type = (unsigned int)number;
		format.parameters = parameters[number];
		format.encoding = codec_map_encoding(&map, (int)number);
		mgcp_formats_add(formats, format);
	}
}

/* The encoding of the result is empty if the name is not known. */
static struct mgcp_format find_name(struct span name, const struct mgcp_formats *other)
{
	for (size_t i = 0; i < other->count; i++)
		if (span_equal_like(name, name_of(other->list[i].encoding)))
			return other->list[i];
	for (unsigned int type = 0; type < PAYLOAD_TYPES; type++) {
		struct span encoding =
			type < FIRST_VIDEO ? static_encoding(type) : span_of(usual_encodings[type]);

		if (encoding.length && span_equal_like(name, name_of(encoding)))
			return (struct mgcp_format){ .type = type, .encoding = encoding };
	}
	return (struct mgcp_format){ 0 };
}

void mgcp_formats_from_names(struct mgcp_formats *formats, struct span names,
			     const struct mgcp_formats *other)
{
	formats->count = 0;
	for (size_t i = 0; names.length && i < PAYLOAD_TYPES; i++) {
		struct span name = span_trim(span_cut(&names, ';'));

		span_skip(&name, "audio/");
		mgcp_formats_add(formats, find_name(name_of(name), other));
	}
}

/* A missing clock rate matches any, since Osmocom leaves it out. One channel is the default. */
static bool is_same_encoding(struct span a, struct span b)
{
	struct span rate_a, rate_b;

	if (!span_equal_like(span_cut(&a, '/'), span_cut(&b, '/')))
		return false;
	rate_a = span_cut(&a, '/');
	rate_b = span_cut(&b, '/');
	return (!rate_a.length || !rate_b.length || span_equal(rate_a, rate_b)) &&
	       span_equal(a.length ? a : SPAN("1"), b.length ? b : SPAN("1"));
}

/* Returns a bit for each parameter that changes how AMR is packed (RFC 4867, section 8.1). */
static unsigned int packing_of(struct span parameters)
{
	static const char *const names[] = { "octet-align", "crc", "robust-sorting",
					     "interleaving" };
	unsigned int packing = 0;

	while (parameters.length) {
		struct span value = span_cut(&parameters, ';');
		struct span name = span_trim(span_cut(&value, '='));

		/* Each of the others implies the first. */
		for (size_t i = 0; i < ARRAY_SIZE(names); i++)
			if (span_is_like(name, names[i]) && !span_is(span_trim(value), "0"))
				packing |= 1U << i | 1;
	}
	return packing;
}

struct mgcp_formats mgcp_formats_shared(const struct mgcp_formats *ours,
					const struct mgcp_formats *theirs)
{
	struct mgcp_formats shared = { 0 };
	bool has_speech = false;

	for (size_t i = 0; i < ours->count; i++) {
		const struct mgcp_format *our = &ours->list[i],
					 *their = find_type(theirs, our->type);
		struct span name = name_of(our->encoding);
		bool is_amr = span_is_like(name, "AMR") || span_is_like(name, "AMR-WB");

		if (!their || !is_same_encoding(our->encoding, their->encoding) ||
		    (is_amr && packing_of(our->parameters) != packing_of(their->parameters)))
			continue;
		shared.list[shared.count++] = *our;
		has_speech |= !span_is_like(name, "telephone-event") && !span_is_like(name, "CN");
	}
	if (!has_speech)
		shared.count = 0;
	return shared;
}
