/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/record_forms.h"

#include <limits.h>
#include <stdio.h>
#include <zlib.h>

#include "store/brief.h"
#include "store/record.h"

#define MAGIC		 "latchd-call"
#define TEXT_HEADER_SIZE (sizeof(MAGIC " 1 00000000 00000000\n") - 1)

/* A text form begins with a letter, and a brief one with a version below this. */
#define BRIEF_VERSIONS ' '

struct brief_header {
	__u8 version;
	__be32 length;
	__be32 checksum;
} __attribute__((packed));

_Static_assert(sizeof(struct brief_header) == BRIEF_HEADER_SIZE, "the header has no padding");

/* What either header says. */
struct header {
	bool brief;
	uint64_t version;
	unsigned long length;
	unsigned long checksum;
};

static __u32 checksum_of(struct span bytes)
{
	return crc32_z(0, (const Bytef *)bytes.data, bytes.length);
}

struct span record_wrap(char *start, const char *end, int version)
{
	struct span body = { start + BRIEF_HEADER_SIZE, end - start - BRIEF_HEADER_SIZE };
	struct brief_header header = { version, htonl(body.length), htonl(checksum_of(body)) };

	memcpy(start, &header, sizeof(header));
	return (struct span){ start, end - start };
}

static bool take_hex(struct span *line, unsigned long *number)
{
	char digits[9];
	char *end;

	if (span_copy(digits, sizeof(digits), span_word(line)))
		return false;
	*number = strtoul(digits, &end, 16);
	return end == digits + 8;
}

/* Takes the header off `bytes`. One that lacks its length gets one that is too long. */
static bool take_header(struct span *bytes, struct header *header)
{
	struct brief_header brief;
	struct span line;

	if (bytes->length >= sizeof(brief) && bytes->data[0] &&
	    (__u8)bytes->data[0] < BRIEF_VERSIONS) {
		memcpy(&brief, bytes->data, sizeof(brief));
		*bytes =
			(struct span){ bytes->data + sizeof(brief), bytes->length - sizeof(brief) };
		*header = (struct header){ true, brief.version, ntohl(brief.length),
					   ntohl(brief.checksum) };
		return true;
	}
	line = span_cut(bytes, '\n');
	*header = (struct header){ 0 };
	if (!span_is(span_word(&line), MAGIC) ||
	    span_to_number(span_word(&line), UINT32_MAX, &header->version))
		return false;
	if (!take_hex(&line, &header->length) || !take_hex(&line, &header->checksum))
		header->length = ULONG_MAX;
	return true;
}

/* Replaces a brief dictionary with bencode, which has room for a header before it in `*memory`. */
static int spell_out(struct span *body, char **memory)
{
	for (size_t size = 3 * body->length + 64;; size *= 2) {
		struct bencode_writer out = { .size = size };

		*memory = malloc(TEXT_HEADER_SIZE + size);
		if (!*memory)
			return -ENOMEM;
		out.data = *memory + TEXT_HEADER_SIZE;
		if (brief_spell_out(*body, &out))
			return -EBADMSG;
		if (!out.overflowed) {
			*body = (struct span){ out.data, out.length };
			return 0;
		}
		free(*memory);
	}
}

int record_as_text(struct span *record, char **memory)
{
	struct span body = *record;
	struct header header;
	char line[2 * TEXT_HEADER_SIZE];
	int rc = take_header(&body, &header) ? spell_out(&body, memory) : -EBADMSG;

	if (rc)
		return rc;
	snprintf(line, sizeof(line), MAGIC " %d %08zx %08x\n", (int)header.version, body.length,
		 checksum_of(body));
	memcpy(*memory, line, TEXT_HEADER_SIZE);
	*record = (struct span){ *memory, TEXT_HEADER_SIZE + body.length };
	return 0;
}

/* What follows the dictionary is left over from a longer record that this one overwrote. */
int record_unwrap(struct span bytes, struct unwrapped *unwrapped, struct error *err)
{
	struct span body = bytes;
	struct header header;
	int rc = 0;

	if (!take_header(&body, &header))
		return error_set(err, -EBADMSG, "it does not begin as a call's record does");
	if (!header.version || header.version > RECORD_VERSION)
		return error_set(err, -EPROTO,
				 "it is of version %u, and this latchd reads up to version %d",
				 (unsigned int)header.version, RECORD_VERSION);
	if (header.length > body.length)
		return error_set(err, -EBADMSG, "it is damaged: cut short");

	body.length = header.length;
	unwrapped->size = (size_t)(body.data - bytes.data) + body.length;
	if (checksum_of(body) != header.checksum)
		rc = -EBADMSG;
	else if (header.brief)
		rc = spell_out(&body, &unwrapped->spelled);
	if (rc == -ENOMEM)
		return error_no_memory(err);
	if (rc || bencode_parse(&body, &unwrapped->body))
		return error_set(err, -EBADMSG, "it is damaged: the checksum does not match");
	return 0;
}

void unwrapped_clear(struct unwrapped *unwrapped)
{
	free(unwrapped->spelled);
}
