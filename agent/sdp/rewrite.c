/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A line that the relay has a say in is replaced where it stands, its repeats are dropped, and if
 * the party wrote none it is added at the end of its section.
 */
#include "base/ip.h"
#include "call/profile.h"
#include "sdp/attributes.h"
#include "sdp/candidates.h"
#include "sdp/codecs.h"
#include "sdp/layout.h"
#include "sdp/origin.h"
#include "sdp/protection.h"

struct editor {
	const struct sdp *sdp;
	const struct plan *plan;
	const struct sdp_edits *edits;
	struct writer out;
	struct origin origin;
	struct ip address;    /* the session's */
	bool session_is_kept; /* its c= stays the party's, for a stream that is not relayed */
	bool session_is_zero;
	bool directs; /* a stream's direction changes, so each is given one of its own */
	bool has_comedia;
	unsigned int hidden_keyings; /* of any stream */
	enum candidate candidate;    /* the same */
	size_t after_origin;	     /* where the lines after o= begin in the output */
};

struct stream_edit {
	const struct sdp_section *section;
	const struct stream *description;
	const struct stream *plan;     /* that of its bundle if it has none; NULL if declined */
	const struct stream *own_plan; /* even if it is declined; NULL if the plan lacks it */
	bool has_port;
	bool keeps_address;  /* its m=, c= and a=rtcp stay the party's */
	bool drops_feedback; /* the profile loses its F */
	struct ip address;
	bool zero;	 /* on hold by c=0.0.0.0, which is passed on */
	bool stops_peer; /* on hold by c=0.0.0.0, which is turned into a direction */
	bool directs;
	bool chooses_codecs;
	struct codec_choice codecs;
	uint64_t written; /* a bit for each enum line_kind */
};

/* True the first time for each kind. */
static bool claim(uint64_t *written, enum line_kind kind)
{
	bool first = !(*written & 1ULL << kind);

	*written |= 1ULL << kind;
	return first;
}

static const struct stream *plan_of(const struct editor *editor, size_t index)
{
	const struct plan *plan = editor->plan;

	return index < plan->count && plan->streams[index].state == STREAM_OPEN
		       ? &plan->streams[index]
		       : NULL;
}

static bool is_refused(const struct editor *editor, size_t index)
{
	return index < editor->plan->count && editor->plan->streams[index].state == STREAM_DECLINED;
}

/* MSRP is also left alone when this side does CEMA but the other does not. */
static bool is_left_alone(const struct editor *editor, size_t index)
{
	const struct stream *stream = &editor->sdp->description.streams[index];

	return !plan_of(editor, index) && !is_refused(editor, index) &&
	       stream->state != STREAM_DECLINED && !stream->bundled &&
	       (stream->transport == TRANSPORT_UNRELAYED || stream->transport == TRANSPORT_TCP);
}

static struct ip shown(const struct editor *editor, const struct ip *ip)
{
	return ip_is_set(&editor->edits->media_address) ? editor->edits->media_address : *ip;
}

static void put_connection(struct writer *out, const struct ip *address, bool zero)
{
	put_text(out, SPAN("c="));
	put_address(out, ip_family(address), zero ? NULL : address);
	put_text(out, out->line_end);
}

static void put_attribute(struct writer *out, struct span start, const char *value)
{
	put_text(out, start);
	put_line(out, span_of(value));
}

static bool changes_protocol(const struct stream_edit *edit)
{
	return edit->own_plan && profile_parse(span_of(edit->own_plan->protocol)) &&
	       profile_parse(span_of(edit->description->protocol)) &&
	       strcmp(edit->own_plan->protocol, edit->description->protocol) != 0;
}

static void put_media(struct writer *out, const struct stream_edit *edit)
{
	const struct sdp_section *section = edit->section;

	put_text(out, span_between(section->media.data, section->port.data));
	if (edit->keeps_address)
		put_text(out, section->port);
	else
		put_number(out, edit->has_port ? edit->plan->rtp.port : 0);
	if (changes_protocol(edit)) {
		put_text(out, SPAN(" "));
		put_text(out, span_of(edit->own_plan->protocol));
	} else {
		put_text(out, span_between(span_end(section->port), section->formats.data));
	}
	if (!edit->chooses_codecs) {
		put_line(out, span_between(section->formats.data, span_end(section->media)));
		return;
	}
	for (size_t i = 0; i < edit->codecs.count; i++) {
		put_text(out, SPAN(" "));
		put_number(out, edit->codecs.types[i]);
	}
	put_text(out, out->line_end);
}

static bool has_rtcp(const struct stream_edit *edit)
{
	return edit->has_port && edit->description->transport == TRANSPORT_RTP;
}

static bool has_tcp_role(const struct stream_edit *edit)
{
	return edit->has_port && edit->description->transport == TRANSPORT_TCP &&
	       edit->plan->setup != SETUP_NONE;
}

static void put_rtcp(struct editor *editor, const struct stream_edit *edit, bool with_address)
{
	struct writer *out = &editor->out;
	unsigned int switches = editor->edits->switches;

	if (!has_rtcp(edit) || !edit->plan->rtcp.port || (switches & SDP_NO_RTCP_ATTRIBUTE))
		return;
	put_text(out, SPAN("a=rtcp:"));
	put_number(out, edit->plan->rtcp.port);
	if (with_address || (switches & SDP_FULL_RTCP_ATTRIBUTE)) {
		put_text(out, SPAN(" "));
		put_address(out, ip_family(&edit->address), edit->zero ? NULL : &edit->address);
	}
	put_text(out, out->line_end);
}

/* Does the relay write this kind of line for this stream, whatever the party wrote? */
static bool is_ours(const struct stream_edit *edit, enum line_kind kind)
{
	switch (kind) {
	case LINE_RTCP_MUX:
	case LINE_RTCP_MUX_ONLY:
		return has_rtcp(edit);
	case LINE_TCP_SETUP:
	case LINE_TCP_CONNECTION:
		return has_tcp_role(edit);
	case LINE_DIRECTION:
		return edit->stops_peer || edit->directs;
	case LINE_COMEDIA:
		return edit->own_plan && edit->own_plan->comedia;
	default:
		return false;
	}
}

static void put_ours(struct writer *out, struct stream_edit *edit, enum line_kind kind)
{
	if (!edit->plan || !is_ours(edit, kind) || !claim(&edit->written, kind))
		return;
	if (kind == LINE_RTCP_MUX && stream_offers_mux(edit->plan))
		put_line(out, SPAN("a=rtcp-mux"));
	else if (kind == LINE_RTCP_MUX_ONLY && edit->plan->mux == RTCP_MUX_ONLY)
		put_line(out, SPAN("a=rtcp-mux-only"));
	else if (kind == LINE_TCP_SETUP)
		put_attribute(out, SPAN("a=setup:"), setup_words[edit->plan->setup]);
	else if (kind == LINE_TCP_CONNECTION)
		put_attribute(out, SPAN("a=connection:"),
			      edit->plan->connection_existing ? "existing" : "new");
	else if (kind == LINE_COMEDIA)
		put_attribute(out, SPAN("a=direction:"), setup_words[edit->own_plan->comedia]);
	else if (kind == LINE_DIRECTION && !edit->stops_peer)
		put_attribute(out, SPAN("a="),
			      direction_words[edit->own_plan && edit->own_plan->directed
						      ? edit->own_plan->direction
						      : edit->description->direction]);
	else if (kind == LINE_DIRECTION)
		put_line(out,
			 stream_sends(edit->description) ? SPAN("a=sendonly") : SPAN("a=inactive"));
}

static void put_mid(struct writer *out, struct stream_edit *edit)
{
	if (edit->own_plan && edit->own_plan->mid[0] && claim(&edit->written, LINE_MID))
		put_attribute(out, SPAN("a=mid:"), edit->own_plan->mid);
}

static bool is_withheld(const struct editor *editor, const struct stream_edit *edit,
			const struct line *line)
{
	bool tcp = edit->description->transport == TRANSPORT_TCP;

	if (line->kind >= LINE_BYPASS)
		return !edit->plan || !candidates_keep_line(line, edit->plan->candidate);
	if (edit->drops_feedback && span_is_like(line->name, "rtcp-fb"))
		return true;
	if (editor->plan->converted)
		return protection_is_partys_own(line, tcp);
	return edit->plan && protection_is_of(line, edit->plan->hidden_keyings);
}

static void edit_line(struct editor *editor, struct stream_edit *edit, const struct line *line)
{
	struct span value = line->value;

	if (is_withheld(editor, edit, line))
		return;
	if (edit->keeps_address && (line->kind == LINE_CONNECTION || line->kind == LINE_RTCP)) {
		put_line(&editor->out, line->text);
	} else if (line->kind == LINE_MID && editor->plan->converted) {
		put_mid(&editor->out, edit);
	} else if (line->kind == LINE_CONNECTION) {
		if (claim(&edit->written, LINE_CONNECTION))
			put_connection(&editor->out, &edit->address, edit->zero);
	} else if (line->kind == LINE_RTCP) {
		span_word(&value);
		if (claim(&edit->written, LINE_RTCP))
			put_rtcp(editor, edit, value.length > 0);
	} else if (is_ours(edit, line->kind)) {
		put_ours(&editor->out, edit, line->kind);
	} else if (!edit->chooses_codecs ||
		   (line->kind != LINE_RTPMAP && line->kind != LINE_CODEC_DETAIL) ||
		   !codecs_strip_line(&edit->codecs, line)) {
		put_line(&editor->out, line->text);
	}
}

static void add_missing(struct editor *editor, struct stream_edit *edit)
{
	static const enum line_kind kinds[] = { LINE_DIRECTION, LINE_COMEDIA,
						LINE_RTCP_MUX,	LINE_RTCP_MUX_ONLY,
						LINE_TCP_SETUP, LINE_TCP_CONNECTION };
	const struct stream *plan = edit->plan;

	if (has_rtcp(edit) && !edit->keeps_address &&
	    ((editor->edits->switches & SDP_FULL_RTCP_ATTRIBUTE) ||
	     (plan->rtcp.port != plan->rtp.port && plan->rtcp.port != plan->rtp.port + 1)) &&
	    claim(&edit->written, LINE_RTCP))
		put_rtcp(editor, edit, false);
	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
		put_ours(&editor->out, edit, kinds[i]);
	if (editor->plan->converted || !edit->section->mid.length)
		put_mid(&editor->out, edit);
	if (editor->plan->converted && edit->plan)
		protection_put_keys(&editor->out, editor->plan, edit->plan);
	if (plan)
		candidates_put(&editor->out, editor->plan, plan,
			       edit->has_port ? &edit->address : NULL);
}

/* Unless `twin` is NULL, it stands in for the stream's plan. */
static void prepare_stream(const struct editor *editor, size_t index, const struct stream *twin,
			   struct stream_edit *edit)
{
	const struct stream *stream = &editor->sdp->description.streams[index];
	bool replace_zero = editor->edits->replace & SDP_REPLACE_ZERO_ADDRESS;

	edit->section = &editor->sdp->sections[index];
	edit->description = stream;
	edit->plan = plan_of(editor, index);
	edit->own_plan = index < editor->plan->count ? &editor->plan->streams[index] : NULL;
	if (!edit->plan && stream->bundled && !editor->plan->converted)
		edit->plan = plan_of(editor, stream->bundle);
	if (stream->state == STREAM_DECLINED || is_refused(editor, index))
		edit->plan = NULL;
	if (twin) {
		edit->own_plan = twin;
		edit->plan = edit->plan && twin->state == STREAM_OPEN ? twin : NULL;
	}
	edit->has_port =
		edit->plan && (stream->state != STREAM_BUNDLE_ONLY || editor->plan->converted);
	edit->keeps_address = edit->has_port && edit->plan->candidate == CANDIDATE_RELAY;
	edit->drops_feedback =
		changes_protocol(edit) &&
		(profile_parse(span_of(stream->protocol)) &
		 ~profile_parse(span_of(edit->own_plan->protocol)) & PROFILE_FEEDBACK);
	edit->address = edit->plan ? shown(editor, &edit->plan->rtp.ip) : editor->address;
	edit->zero = stream->zero_address && !replace_zero;
	edit->stops_peer = stream->zero_address && replace_zero && edit->has_port;
	edit->directs = editor->directs && edit->plan;
	edit->chooses_codecs = edit->plan && stream->transport == TRANSPORT_RTP &&
			       codecs_choose(edit->section, editor->edits, &edit->codecs);
	edit->written = 0;
}

/* Would the session's c= give a stream without one the wrong address? */
static bool needs_connection(const struct editor *editor, const struct stream_edit *edit)
{
	return !edit->section->connection.data && edit->has_port && !edit->keeps_address &&
	       (editor->session_is_kept || edit->zero != editor->session_is_zero ||
		!ip_equal(&edit->address, &editor->address));
}

static void write_stream(struct editor *editor, size_t index, const struct stream *twin)
{
	struct stream_edit edit;
	struct span lines, ahead;
	struct line line;

	prepare_stream(editor, index, twin, &edit);
	put_media(&editor->out, &edit);
	lines = ahead = edit.section->lines;
	if (needs_connection(editor, &edit)) {
		if (line_next(&ahead, &line) && line.kind == LINE_TITLE) {
			put_line(&editor->out, line.text);
			lines = ahead;
		}
		put_connection(&editor->out, &edit.address, edit.zero);
	}
	while (line_next(&lines, &line))
		edit_line(editor, &edit, &line);
	add_missing(editor, &edit);
}

static void copy_stream(struct writer *out, const struct sdp_section *section)
{
	struct span lines = section->lines;
	struct line line;

	put_line(out, section->media);
	while (line_next(&lines, &line))
		put_line(out, line.text);
}

/*
 * Legacy optional SRTP lists a stream twice, plain and then secure. Once the party has chosen one,
 * the other stays in the SDP as declined.
 */
static void write_twins(struct editor *editor, size_t index)
{
	const struct stream *plan = &editor->plan->streams[index];
	unsigned int profile = profile_parse(span_of(plan->protocol));
	struct stream plain = *plan, secure = *plan;

	if (profile & PROFILE_SECURE) {
		stream_set_names(&plain, span_of(plan->type),
				 span_of(profile_name(profile & ~PROFILE_SECURE)));
		plain.keyings = plain.key_count = 0;
		plain.mid[0] = '\0';
		if (!editor->plan->offers_twins)
			plain.state = STREAM_DECLINED;
	} else {
		stream_set_names(&secure, span_of(plan->type),
				 span_of(profile_name(profile | PROFILE_SECURE)));
		secure.mid[0] = '\0';
		secure.state = STREAM_DECLINED;
	}
	write_stream(editor, index, &plain);
	write_stream(editor, index, &secure);
}

static void write_section(struct editor *editor, size_t index)
{
	const struct layout *layout = &editor->plan->layout;
	struct span type = span_of(editor->sdp->description.streams[index].type);
	bool has_ptime = span_is_like(type, "audio") && plan_of(editor, index);
	size_t start = editor->out.length;

	if (layout->hidden & STREAM_BIT(index))
		return;
	if (is_left_alone(editor, index))
		copy_stream(&editor->out, &editor->sdp->sections[index]);
	else if ((layout->doubled & STREAM_BIT(index)) && index < editor->plan->count)
		write_twins(editor, index);
	else
		write_stream(editor, index, NULL);
	attributes_edit(&editor->out, start, type, editor->edits,
			has_ptime ? editor->plan->ptime : 0);
}

static void prepare_session(struct editor *editor)
{
	const struct sdp *sdp = editor->sdp;

	editor->address = shown(editor, &editor->plan->address);
	for (size_t i = 0; i < sdp->description.count; i++) {
		const struct stream *stream = &sdp->description.streams[i];
		const struct stream *plan = plan_of(editor, i);

		if (plan) {
			editor->hidden_keyings |= plan->hidden_keyings;
			editor->candidate = editor->candidate ?: plan->candidate;
		}
		editor->directs |= plan && plan->directed;
		editor->has_comedia |= plan && plan->comedia;
		if (sdp->sections[i].connection.data)
			continue;
		editor->session_is_kept |=
			is_left_alone(editor, i) || (plan && plan->candidate == CANDIDATE_RELAY);
		editor->session_is_zero |= stream->zero_address &&
					   !(editor->edits->replace & SDP_REPLACE_ZERO_ADDRESS);
	}
}

static void edit_session_line(struct editor *editor, const struct line *line, uint64_t *written)
{
	struct writer *out = &editor->out;
	bool first = claim(written, line->kind);

	if ((line->kind >= LINE_BYPASS && !candidates_keep_line(line, editor->candidate)) ||
	    line->kind == LINE_RTCP || (line->kind == LINE_CONNECTION && !first))
		return;
	if ((line->kind == LINE_DIRECTION && editor->directs) ||
	    (line->kind == LINE_COMEDIA && editor->has_comedia))
		return;
	if (editor->plan->converted ? protection_is_partys_own(line, false)
				    : protection_is_of(line, editor->hidden_keyings))
		return;
	if (line->kind == LINE_CONNECTION && !editor->session_is_kept)
		put_connection(out, &editor->address, editor->session_is_zero);
	else if (line->kind == LINE_ORIGIN && first)
		origin_write(&editor->origin, out, line, &editor->address);
	else if (line->kind == LINE_NAME && first)
		origin_write_name(&editor->origin, out, line);
	else if (line->kind == LINE_GROUP && editor->sdp->removed)
		layout_put_group(out, editor->sdp, line);
	else
		put_line(out, line->text);
	if (line->kind == LINE_ORIGIN && first)
		editor->after_origin = out->length;
}

static void write_session(struct editor *editor)
{
	struct span lines = editor->sdp->session.lines;
	uint64_t written = 0;
	struct line line;

	prepare_session(editor);
	while (line_next(&lines, &line))
		edit_session_line(editor, &line, &written);
	if (editor->plan->converted)
		protection_put_bundles(&editor->out, editor->plan);
	for (size_t i = 0; i < editor->sdp->description.count; i++) {
		if (plan_of(editor, i) && plan_of(editor, i)->ice) {
			put_line(&editor->out, SPAN("a=ice-lite"));
			if (editor->edits->switches & SDP_TRICKLE_ICE)
				put_line(&editor->out, SPAN("a=ice-options:trickle"));
			break;
		}
	}
	attributes_edit(&editor->out, editor->after_origin, SPAN(""), editor->edits, 0);
	if (editor->edits->loop_mark.length) {
		put_text(&editor->out, SPAN("a=latchd:"));
		put_line(&editor->out, editor->edits->loop_mark);
	}
}

int sdp_rewrite(const struct sdp *sdp, const struct plan *plan, const struct sdp_edits *edits,
		struct origin_memory *memory, char *buffer, size_t size, struct span *result)
{
	struct editor editor = {
		.sdp = sdp,
		.plan = plan,
		.edits = edits,
		.out = { .size = size, .line_end = sdp->line_end },
		.origin = { .replace = edits->replace },
	};

	editor.out.data = buffer;
	if (memory)
		editor.origin.memory = *memory;
	write_session(&editor);
	for (size_t i = 0; i < sdp->description.count; i++)
		write_section(&editor, i);
	origin_finish(&editor.origin, &editor.out);
	if (editor.out.full)
		return -ENOSPC;
	if (memory)
		*memory = editor.origin.memory;
	*result = (struct span){ buffer, editor.out.length };
	return 0;
}
