/* SPDX-License-Identifier: BSD-2-Clause */
#include "sdp/layout.h"

#include <stdio.h>

#include "call/profile.h"

#define BUNDLED_MAX (4UL * MAX_STREAMS) /* names on all a=group:BUNDLE lines together */

/* Returns the count of streams if none has that mid. */
static size_t find_mid(const struct sdp *sdp, struct span mid)
{
	size_t i = 0;

	while (i < sdp->description.count && !span_equal(sdp->sections[i].mid, mid))
		i++;
	return i;
}

/* One a=group:BUNDLE (RFC 9143). A stream with no port of its own cannot carry the others. */
static void read_bundle(struct sdp *sdp, struct span mids, size_t *named)
{
	size_t count = sdp->description.count, first = count;

	for (struct span mid = span_word(&mids); mid.length; mid = span_word(&mids)) {
		if (++*named > BUNDLED_MAX)
			return;

		size_t i = find_mid(sdp, mid);

		if (i == count)
			continue;

		struct stream *stream = &sdp->streams[i];

		if (stream->bundled ||
		    (!stream->rtp.port && (!sdp->sections[i].bundle_only || first == count)))
			continue;
		if (first == count)
			first = i;
		stream->bundled = true;
		stream->bundle = first;
		stream->state = stream->rtp.port ? STREAM_OPEN : STREAM_BUNDLE_ONLY;
	}
}

int layout_read_bundles(struct sdp *sdp, struct error *err)
{
	size_t named = 0;
	struct span lines = sdp->session.lines;
	struct line line;

	for (size_t i = 0; i < sdp->description.count; i++) {
		struct stream *stream = &sdp->streams[i];

		stream->bundled = false;
		stream->bundle = 0;
		stream->state = stream->rtp.port ? STREAM_OPEN : STREAM_DECLINED;
	}
	while (line_next(&lines, &line))
		if (line.kind == LINE_GROUP && span_is_like(span_word(&line.value), "BUNDLE"))
			read_bundle(sdp, line.value, &named);
	if (named > BUNDLED_MAX)
		return error_set(err, -E2BIG,
				 "the SDP's a=group:BUNDLE lines name more than %lu streams",
				 BUNDLED_MAX);
	return 0;
}

void layout_put_group(struct writer *out, const struct sdp *sdp, const struct line *line)
{
	struct span mids = line->value;
	size_t start = out->length, kept = 0;

	put_text(out, SPAN("a=group:"));
	put_text(out, span_word(&mids));
	for (struct span mid; (mid = span_word(&mids)).length;) {
		size_t i = find_mid(sdp, mid);

		if (i == sdp->description.count || (sdp->removed & STREAM_BIT(i)))
			continue;
		put_text(out, SPAN(" "));
		put_text(out, mid);
		kept++;
	}
	put_text(out, out->line_end);
	if (!kept)
		out->length = start;
}

/* Moves the streams from `from` on so that they begin at `to`. */
static void move_streams(struct sdp *sdp, size_t to, size_t from)
{
	size_t count = sdp->description.count - from;

	memmove(&sdp->streams[to], &sdp->streams[from], count * sizeof(sdp->streams[0]));
	memmove(&sdp->sections[to], &sdp->sections[from], count * sizeof(sdp->sections[0]));
	sdp->description.count = to + count;
}

/* An m= line needs a format even if it is declined. */
static const char *any_format(const struct stream *stream)
{
	if (strstr(stream->protocol, "RTP"))
		return "0";
	if (strstr(stream->protocol, "SCTP"))
		return "webrtc-datachannel";
	return span_is_like(span_of(stream->type), "image") ? "t38" : "*";
}

static void insert_declined(struct sdp *sdp, size_t index, const struct stream *like)
{
	char *text = sdp->fillers[index];
	struct stream *stream = &sdp->streams[index];
	struct sdp_section *section = &sdp->sections[index];
	struct span rest, words;

	move_streams(sdp, index + 1, index);
	*stream = (struct stream){ .state = STREAM_DECLINED, .transport = like->transport };
	stream_set_names(stream, span_of(like->type), span_of(like->protocol));
	memcpy(stream->mid, like->mid, sizeof(stream->mid));
	snprintf(text, sizeof(sdp->fillers[index]), "m=%s 0 %s %s\n%s%s", like->type,
		 like->protocol, any_format(like), like->mid[0] ? "a=mid:" : "", like->mid);

	rest = span_of(text);
	words = span_cut(&rest, '\n');
	*section = (struct sdp_section){ .media = words, .lines = rest };
	span_word(&words);
	section->port = span_word(&words);
	span_word(&words);
	section->formats = words;
	if (span_skip(&rest, "a=mid:"))
		section->mid = rest;
}

int sdp_align(struct sdp *sdp, const struct layout *layout, const struct description *told,
	      struct error *err)
{
	if (!layout->hidden && !layout->doubled)
		return 0;
	for (size_t i = 0; told && i < told->count && i <= sdp->description.count; i++) {
		size_t count = sdp->description.count;

		if ((layout->hidden & STREAM_BIT(i)) && count == MAX_STREAMS)
			return error_set(err, -E2BIG, "the call would have more than %d streams",
					 MAX_STREAMS);
		if (layout->hidden & STREAM_BIT(i)) {
			insert_declined(sdp, i, &told->streams[i]);
		} else if ((layout->doubled & STREAM_BIT(i)) && i + 1 < count &&
			   strcmp(sdp->streams[i].type, sdp->streams[i + 1].type) == 0) {
			/* The plain section comes first, and counts unless the other is open. */
			size_t dropped = sdp->streams[i + 1].rtp.port ? i : i + 1;

			move_streams(sdp, dropped, dropped + 1);
		}
	}
	return layout_read_bundles(sdp, err);
}

/* Are these a plain stream and an open secure one, as a legacy offer of optional SRTP pairs them?
 */
static bool is_twin_of(const struct stream *plain, const struct stream *secure)
{
	unsigned int profile = profile_parse(span_of(plain->protocol));

	return profile && !(profile & PROFILE_SECURE) && secure->rtp.port &&
	       (profile_parse(span_of(secure->protocol)) & PROFILE_SECURE) &&
	       strcmp(plain->type, secure->type) == 0;
}

static bool has_type(const struct sdp_names *types, const struct stream *stream)
{
	static const char *const registered[] = { "audio", "video",   "application",
						  "text",  "message", "image" };
	bool is_other = true;

	for (size_t i = 0; i < ARRAY_SIZE(registered); i++)
		is_other &= !span_is_like(span_of(stream->type), registered[i]);
	for (size_t i = 0; i < types->count; i++) {
		if (span_is_like(types->names[i], stream->type) ||
		    (is_other && span_is_like(types->names[i], "other")))
			return true;
	}
	return false;
}

void sdp_remove_streams(struct sdp *sdp, const struct sdp_edits *edits, uint64_t also)
{
	size_t count = sdp->description.count;

	sdp->removed = also;
	for (size_t i = 0; (edits->switches & SDP_REMOVE_PLAIN_TWINS) && i + 1 < count; i++) {
		if (is_twin_of(&sdp->streams[i], &sdp->streams[i + 1]))
			sdp->removed |= STREAM_BIT(i++);
		else if (is_twin_of(&sdp->streams[i + 1], &sdp->streams[i]))
			sdp->removed |= STREAM_BIT(++i);
	}
	for (size_t i = 0; edits->remove_media.count && i < count; i++) {
		if (has_type(&edits->remove_media, &sdp->streams[i]))
			sdp->removed |= STREAM_BIT(i);
	}
	if (!sdp->removed)
		return;
	for (size_t i = 0; i < count; i++) {
		if (sdp->removed & STREAM_BIT(i)) {
			sdp->streams[i].rtp.port = 0;
			sdp->sections[i].bundle_only = false;
		}
	}
	layout_read_bundles(sdp, NULL);
}
