/* SPDX-License-Identifier: BSD-2-Clause */
#include "sdp/codecs.h"

#include <strings.h>

#include "sdp/codec_names.h"

/* RFC 6838 allows a subtype 127 characters; a rate and a channel count may follow. */
#define CODEC_NAME_MAX 144

/* Takes a word off `rest`, and returns the payload type that it is, or -1. */
static int next_type(struct span *rest)
{
	uint64_t type;

	return span_to_number(span_word(rest), PAYLOAD_TYPES - 1, &type) ? -1 : (int)type;
}

/* Each payload type is listed once, however often the m= line repeats it. */
static size_t list_types(struct span formats, __u8 *types)
{
	bool seen[PAYLOAD_TYPES] = { 0 };
	size_t count = 0;

	while (formats.length) {
		int type = next_type(&formats);

		if (type >= 0 && !seen[type]) {
			seen[type] = true;
			types[count++] = (__u8)type;
		}
	}
	return count;
}

struct span codec_map_encoding(const struct codec_map *map, int type)
{
	return map->mapped[type] ? map->encodings[type] : static_encoding(type);
}

void codec_map_clear(struct codec_map *map)
{
	memset(map->mapped, 0, sizeof(map->mapped));
}

void codec_map_add(struct codec_map *map, struct span rtpmap)
{
	int type = next_type(&rtpmap);

	if (type < 0)
		return;
	map->mapped[type] = true;
	map->encodings[type] = span_word(&rtpmap);
}

/* 0 if the type is unknown. */
static __u32 clock_of(const struct codec_map *map, int type)
{
	struct span encoding = codec_map_encoding(map, type);
	bool events = span_is_like(span_cut(&encoding, '/'), "telephone-event");
	uint64_t rate;

	if (span_to_number(span_cut(&encoding, '/'), CLOCK_RATE_MAX, &rate))
		rate = 0;
	if (events && (!rate || rate == USUAL_EVENT_RATE))
		return PAYLOAD_EVENTS(type);
	return rate ? PAYLOAD_CLOCK(type, (__u32)rate | (events ? CLOCK_EVENTS : 0)) : 0;
}

void codec_map_clocks(const struct codec_map *map, struct span formats, __u32 *clocks)
{
	__u8 types[PAYLOAD_TYPES];
	size_t listed = list_types(formats, types), count = 0, spare = FLOW_CLOCKS;

	for (size_t i = 0; i < listed; i++) {
		int type = types[i];
		__u32 clock = clock_of(map, type);

		if (!clock)
			continue;
		if (count < FLOW_CLOCKS) {
			clocks[count++] = clock;
		} else if (clock_is_for_events(clock)) {
			/* Events are listed last, but matter more than the least wanted codec. */
			while (spare > 1 && clock_is_for_events(clocks[spare - 1]))
				spare--;
			if (spare > 1)
				clocks[--spare] = clock;
		}
	}
}

void codec_map_names(const struct codec_map *map, struct stream *stream)
{
	for (size_t i = 0; i < FLOW_CLOCKS && stream->clocks[i]; i++) {
		__u8 type = clock_type(stream->clocks[i]);

		stream->codec_names[i] =
			map->mapped[type] ? encoding_number(map->encodings[type]) : 0;
	}
}

/* `name` may leave out the encoding's last parts, and the encoding may leave out one channel. */
static bool names_encoding(struct span name, struct span encoding)
{
	if (span_is_like(name, "all") || span_is_like(name, "full"))
		return true;
	if (!name.length || name.length > CODEC_NAME_MAX)
		return false;
	if (!encoding.length || (name.data[0] | 0x20) != (encoding.data[0] | 0x20))
		return false;
	while (name.length) {
		struct span wanted = span_cut(&name, '/');
		struct span part = encoding.length ? span_cut(&encoding, '/') : SPAN("1");

		if (wanted.length != part.length ||
		    strncasecmp(wanted.data, part.data, part.length) != 0)
			return false;
	}
	return true;
}

/* The place of the first name that fits, or `codecs->count`. */
static size_t find(const struct sdp_names *codecs, struct span encoding)
{
	size_t i = 0;

	while (i < codecs->count && !names_encoding(codecs->names[i], encoding))
		i++;
	return i;
}

static bool has(const struct sdp_names *codecs, struct span encoding)
{
	return find(codecs, encoding) < codecs->count;
}

/* A retransmission type (RFC 4588) whose original has gone makes browsers refuse the SDP. */
static void strip_orphans(struct span lines, struct codec_choice *choice)
{
	struct line line;

	while (line_next(&lines, &line)) {
		int type = line.kind == LINE_CODEC_DETAIL ? next_type(&line.value) : -1;

		while (type >= 0 && line.value.length) {
			struct span parameter = span_trim(span_cut(&line.value, ';'));
			int original = span_skip(&parameter, "apt=") ? next_type(&parameter) : -1;

			if (original >= 0 && choice->stripped[original])
				choice->stripped[type] = true;
		}
	}
}

static void read_map(const struct sdp_section *section, struct codec_map *map)
{
	struct span lines = section->lines;
	struct line line;

	codec_map_clear(map);
	while (line_next(&lines, &line))
		if (line.kind == LINE_RTPMAP)
			codec_map_add(map, line.value);
}

static bool is_audio(const struct sdp_section *section)
{
	struct span media = span_trim(section->media);

	return span_skip(&media, "m=audio");
}

static bool has_choice(const struct sdp_edits *edits)
{
	return edits->strip.count || edits->offer.count || edits->mask.count ||
	       (edits->switches & SDP_SINGLE_CODEC);
}

bool codecs_choose(const struct sdp_section *section, const struct sdp_edits *edits,
		   struct codec_choice *choice)
{
	size_t places[PAYLOAD_TYPES], count, codecs = 0;
	__u8 types[PAYLOAD_TYPES];
	struct codec_map map;

	if (!has_choice(edits))
		return false;
	read_map(section, &map);
	*choice = (struct codec_choice){ 0 };
	count = list_types(section->formats, types);
	for (size_t i = 0; i < count; i++) {
		struct span encoding = codec_map_encoding(&map, types[i]);
		bool unwanted = has(&edits->strip, encoding) ||
				(is_audio(section) && has(&edits->mask, encoding));

		places[i] = find(&edits->offer, encoding);
		choice->stripped[types[i]] = unwanted && !has(&edits->except, encoding) &&
					     !has(&edits->wanted, encoding) &&
					     places[i] == edits->offer.count;
	}
	for (size_t place = 0; (edits->switches & SDP_SINGLE_CODEC) && place <= edits->offer.count;
	     place++)
		for (size_t i = 0; i < count; i++)
			if (places[i] == place && !choice->stripped[types[i]] &&
			    !encoding_is_supplement(codec_map_encoding(&map, types[i])))
				choice->stripped[types[i]] = codecs++ > 0;
	strip_orphans(section->lines, choice);

	for (size_t place = 0; place <= edits->offer.count; place++)
		for (size_t i = 0; i < count; i++)
			if (places[i] == place && !choice->stripped[types[i]])
				choice->types[choice->count++] = types[i];
	return choice->count > 0;
}

/* While one wanted codec is on offer, the parties can agree on it with no transcoding. */
static int check_wanted(const struct sdp_section *section, const struct sdp_names *wanted,
			struct error *warning, struct error *err)
{
	__u8 types[PAYLOAD_TYPES];
	size_t count = list_types(section->formats, types);
	struct span missing = { 0 };
	struct codec_map map;
	bool offered = false;

	read_map(section, &map);
	for (const struct span *name = wanted->names; name < wanted->names + wanted->count;
	     name++) {
		size_t i = 0;

		while (i < count && !names_encoding(*name, codec_map_encoding(&map, types[i])))
			i++;
		if (i == count)
			error_append(
				warning,
				"codec-transcode=%.*s: it is not on offer, and latchd does not "
				"transcode",
				SPAN_ARGS(*name));
		if (encoding_is_supplement(*name))
			continue;
		offered |= i < count;
		missing = i < count ? missing : *name;
	}
	if (offered || !missing.length)
		return 0;
	return error_set(err, -ENOTSUP,
			 "codec-transcode=%.*s: latchd does not support transcoding, and the offer "
			 "lacks that codec",
			 SPAN_ARGS(missing));
}

int sdp_check_codecs(const struct sdp *sdp, const struct sdp_edits *edits, struct error *warning,
		     struct error *err)
{
	int rc = 0;

	for (size_t i = 0; !rc && i < sdp->description.count; i++) {
		const struct sdp_section *section = &sdp->sections[i];
		struct codec_choice choice;

		if (!stream_needs_relay(&sdp->streams[i]) ||
		    sdp->streams[i].transport != TRANSPORT_RTP)
			continue;
		if (edits->wanted.count && is_audio(section))
			rc = check_wanted(section, &edits->wanted, warning, err);
		if (has_choice(edits) && !codecs_choose(section, edits, &choice))
			error_append(
				warning,
				"codec: the %s stream keeps its codecs, since none would be left",
				sdp->streams[i].type);
	}
	return rc;
}

bool codecs_strip_line(const struct codec_choice *choice, const struct line *line)
{
	struct span value = line->value;
	int type = next_type(&value);

	return type >= 0 && choice->stripped[type];
}
