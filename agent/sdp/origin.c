/* SPDX-License-Identifier: BSD-2-Clause */
#include "sdp/origin.h"

#include "base/hash.h"
#include "base/ip.h"
#include "sdp/sdp.h"

/* Takes the last word off `rest`. o= is read backwards, as some put spaces in the user's name. */
static struct span last_word(struct span *rest)
{
	const char *end = span_end(*rest), *start = end;

	while (start > rest->data && start[-1] != ' ' && start[-1] != '\t')
		start--;
	*rest = span_trim(span_between(rest->data, start));
	return span_between(start, end);
}

/* Writes the first value that there was, if `keep`. One too long to remember always passes. */
static void put_remembered(struct writer *out, char *memory, size_t size, struct span value,
			   bool keep)
{
	if (!memory[0])
		span_copy(memory, size, value);
	put_text(out, keep && memory[0] ? (struct span){ memory, strnlen(memory, size) } : value);
}

void origin_write(struct origin *origin, struct writer *out, const struct line *line,
		  const struct ip *address)
{
	struct origin_memory *memory = &origin->memory;
	bool full = origin->replace & SDP_REPLACE_ORIGIN_FULL;
	struct span username = line->value, network, version, id;

	last_word(&username);
	last_word(&username);
	network = last_word(&username);
	version = last_word(&username);
	id = last_word(&username);
	if (!id.length || !span_is_like(network, "IN")) {
		put_line(out, line->text);
		return;
	}

	put_text(out, span_between(line->text.data, line->value.data));
	put_remembered(out, memory->username, sizeof(memory->username), username,
		       full || origin->replace & SDP_REPLACE_USERNAME);
	if (username.length)
		put_text(out, span_between(span_end(username), id.data));
	else if (memory->username[0] && (full || origin->replace & SDP_REPLACE_USERNAME))
		put_text(out, SPAN(" "));
	put_remembered(out, memory->session_id, sizeof(memory->session_id), id, full);
	put_text(out, span_between(span_end(id), version.data));
	origin->version_at = out->length;
	origin->version = version;
	put_text(out, span_between(span_end(version), network.data));
	if (full || origin->replace & SDP_REPLACE_ORIGIN)
		put_address(out, ip_family(address), address);
	else
		put_text(out, span_between(network.data, span_end(line->text)));
	put_text(out, out->line_end);
}

void origin_write_name(struct origin *origin, struct writer *out, const struct line *line)
{
	struct origin_memory *memory = &origin->memory;

	put_text(out, span_between(line->text.data, line->value.data));
	put_remembered(out, memory->session_name, sizeof(memory->session_name), line->value,
		       origin->replace & SDP_REPLACE_SESSION_NAME);
	put_line(out, span_between(span_end(line->value), span_end(line->text)));
}

static void insert(struct writer *out, size_t at, struct span text)
{
	size_t tail = out->length - at;

	put_text(out, text);
	if (out->full)
		return;
	memmove(out->data + at + text.length, out->data + at, tail);
	memcpy(out->data + at, text.data, text.length);
}

void origin_finish(struct origin *origin, struct writer *out)
{
	static const uint64_t key[2]; /* fixed, since the digest outlives the process */
	struct origin_memory *memory = &origin->memory;
	bool force = origin->replace & SDP_REPLACE_FORCE_INCREMENT;
	char digits[sizeof("18446744073709551615")];
	struct writer number = { .data = digits, .size = sizeof(digits) };
	struct span version = origin->version;
	uint64_t digest;

	if (!version.length || out->full)
		return;
	digest = hash_with_key(key, out->data, out->length) | 1; /* 0 is for "none sent yet" */
	if (memory->digest && (force || origin->replace & SDP_REPLACE_VERSION)) {
		memory->version += force || digest != memory->digest;
		put_number(&number, memory->version);
		version = (struct span){ digits, number.length };
	} else {
		span_to_number(version, UINT64_MAX, &memory->version);
	}
	memory->digest = digest;
	insert(out, origin->version_at, version);
}
