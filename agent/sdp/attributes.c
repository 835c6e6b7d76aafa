/* SPDX-License-Identifier: BSD-2-Clause */
#include "sdp/attributes.h"

/* "fmtp", "fmtp:101" and "fmtp:101 0-15" each name the line a=fmtp:101 0-15. */
static bool names_line(struct span pattern, const struct line *line)
{
	struct span value = line->value;

	if (!span_equal_like(span_cut(&pattern, ':'), line->name))
		return false;
	return !pattern.length || span_equal_like(pattern, line->value) ||
	       span_equal_like(pattern, span_word(&value));
}

/* The line is a=extmap:NUMBER URI, as in RFC 8285. */
static bool names_extension(struct span uri, const struct line *line)
{
	struct span value = line->value;

	if (span_is_like(line->name, "extmap-allow-mixed"))
		return span_is_like(uri, "all");
	span_word(&value);
	return span_is_like(line->name, "extmap") &&
	       (span_is_like(uri, "all") || span_equal(uri, span_word(&value)));
}

static const struct sdp_attribute_edit *find_edit(const struct sdp_edits *edits, struct span type,
						  const struct line *line)
{
	for (size_t i = 0; line->name.length && i < edits->attribute_count; i++) {
		const struct sdp_attribute_edit *edit = &edits->attributes[i];

		if (edit->verb == SDP_STRIP_EXTMAP
			    ? names_extension(edit->old, line)
			    : edit->verb != SDP_ADD && span_equal_like(edit->type, type) &&
				      names_line(edit->old, line))
			return edit;
	}
	return NULL;
}

static void put_new(struct writer *out, const struct sdp_attribute_edit *edit)
{
	put_text(out, SPAN("a="));
	put_line(out, edit->new);
}

void attributes_edit(struct writer *out, size_t start, struct span type,
		     const struct sdp_edits *edits, unsigned int ptime)
{
	size_t size = out->size, length = out->length - start;
	struct line line;

	if (out->full || (!edits->attribute_count && !ptime))
		return;

	/* The lines move to the buffer's end, and are written back into the room before them. */
	struct span rest = { memmove(out->data + size - length, out->data + start, length),
			     length };

	out->length = start;
	while (line_next(&rest, &line)) {
		const struct sdp_attribute_edit *edit = find_edit(edits, type, &line);

		out->size = (size_t)(line.text.data - out->data);
		if (edit && edit->verb == SDP_SUBSTITUTE)
			put_new(out, edit);
		else if (!edit && !(ptime && span_is_like(line.name, "ptime")))
			put_line(out, line.text);
	}
	out->size = size;

	if (ptime) {
		put_text(out, SPAN("a=ptime:"));
		put_number(out, ptime);
		put_text(out, out->line_end);
	}
	for (size_t i = 0; i < edits->attribute_count; i++) {
		if (edits->attributes[i].verb == SDP_ADD &&
		    span_equal_like(edits->attributes[i].type, type))
			put_new(out, &edits->attributes[i]);
	}
}
