/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/text.h"

#include <sys/param.h>

static bool is_printable(uint32_t c)
{
	if (c < 0x20 || (c >= 0x7f && c < 0xa0) || (c >= 0xd800 && c < 0xe000) || c > 0x10ffff)
		return false;
	/* These are zero-width and bidirectional marks, line separators and the byte-order mark. */
	return !(c == 0x61c || (c >= 0x200b && c <= 0x200f) || (c >= 0x2028 && c <= 0x202e) ||
		 (c >= 0x2060 && c <= 0x2069) || c == 0xfeff);
}

/* The length of the printable character at `bytes`, or 0 if there is none. */
static size_t printable_length(const unsigned char *bytes, size_t left)
{
	static const uint32_t shortest_form[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
	size_t length = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
	uint32_t c = bytes[0] & (0x7fU >> length);

	if (bytes[0] < 0x80)
		return is_printable(bytes[0]) ? 1 : 0;
	if (bytes[0] < 0xc0 || bytes[0] >= 0xf8 || length > left)
		return 0;
	for (size_t i = 1; i < length; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return 0;
		c = c << 6 | (bytes[i] & 0x3f);
	}
	return c >= shortest_form[length] && is_printable(c) ? length : 0;
}

typedef signed char sixteen_bytes __attribute__((vector_size(16)));

/* This serves for one signed byte, and for sixteen at once. */
#define IS_SPECIAL(c) (((c) < ' ') | ((c) == 0x7f) | ((c) == '"') | ((c) == '\\'))

size_t text_plain_length(struct span text)
{
	size_t length = 0;

	for (sixteen_bytes bytes; length + sizeof(bytes) <= text.length; length += sizeof(bytes)) {
		uint64_t halves[2];

		memcpy(&bytes, text.data + length, sizeof(bytes));
		bytes = IS_SPECIAL(bytes);
		memcpy(halves, &bytes, sizeof(bytes));
		if (halves[0] | halves[1])
			break;
	}
	while (length < text.length && !IS_SPECIAL((signed char)text.data[length]))
		length++;
	return length;
}

size_t text_escape(char *buffer, size_t size, struct span text)
{
	const unsigned char *bytes = (const unsigned char *)text.data;
	size_t used = text_plain_length((struct span){ text.data, MIN(text.length, size - 1) });

	if (used)
		memcpy(buffer, bytes, used);
	for (size_t i = used; i < text.length;) {
		size_t length = printable_length(bytes + i, text.length - i);

		if (used + (length ? length : 4) >= size)
			break;
		if (length) {
			memcpy(buffer + used, bytes + i, length);
			used += length;
			i += length;
		} else {
			buffer[used++] = '\\';
			buffer[used++] = 'x';
			buffer[used++] = "0123456789abcdef"[bytes[i] >> 4];
			buffer[used++] = "0123456789abcdef"[bytes[i++] & 0xf];
		}
	}
	buffer[used] = '\0';
	return used;
}
