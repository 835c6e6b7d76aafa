/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/brief.h"

#include <endian.h>
#include <errno.h>

enum tag {
	TAG_STRING = 0x80,
	TAG_INTEGER = 0xf0,
	TAG_LONG_STRING = 0xf9,
	TAG_LIST,
	TAG_DICTIONARY,
	TAG_CLOSE = 0xff,
};

_Static_assert((int)RECORD_KEY_COUNT <= TAG_CLOSE, "a key's number is one byte");

#define KEY_NAME(name) [KEY_##name] = { #name, sizeof(#name) - 1 },
const struct span key_names[RECORD_KEY_COUNT] = { RECORD_KEYS(KEY_NAME) };

static bool has_room(struct brief_writer *out, size_t size)
{
	out->overflowed |= size > (size_t)(out->end - out->at);
	return !out->overflowed;
}

/* Writes a key, a tag, and the lowest `width` bytes of the number. */
static inline void put_head(struct brief_writer *out, enum record_key key, unsigned int tag,
			    uint64_t number, size_t width)
{
	char *at = out->at;

	if (!has_room(out, 2 + sizeof(number)))
		return;
	number = htole64(number);
	at[0] = (char)key;
	at[1] = (char)tag;
	memcpy(at + 2, &number, sizeof(number));
	out->at = at + 2 + width;
}

void brief_put_integer(struct brief_writer *out, enum record_key key, int64_t number)
{
	size_t width = (uint64_t)number < TAG_STRING ? 0 : 8 - __builtin_clzll(number) / 8;

	put_head(out, key, width ? TAG_INTEGER + width : (size_t)number, number, width);
}

void brief_put_span(struct brief_writer *out, enum record_key key, struct span bytes)
{
	if (bytes.length < TAG_INTEGER - TAG_STRING)
		put_head(out, key, TAG_STRING + bytes.length, 0, 0);
	else
		put_head(out, key, TAG_LONG_STRING, bytes.length, sizeof(uint32_t));
	if (bytes.length && has_room(out, bytes.length))
		out->at = mempcpy(out->at, bytes.data, bytes.length);
}

void brief_open_list(struct brief_writer *out, enum record_key key)
{
	put_head(out, key, TAG_LIST, 0, 0);
}

void brief_open_dictionary(struct brief_writer *out, enum record_key key)
{
	put_head(out, key, TAG_DICTIONARY, 0, 0);
}

void brief_close(struct brief_writer *out)
{
	if (has_room(out, 1))
		*out->at++ = (char)TAG_CLOSE;
}

static bool take_bytes(struct span *input, size_t length, struct span *bytes)
{
	if (length > input->length)
		return false;
	*bytes = (struct span){ input->data, length };
	*input = (struct span){ input->data + length, input->length - length };
	return true;
}

static bool take_number(struct span *input, size_t width, uint64_t *number)
{
	struct span bytes;

	if (!take_bytes(input, width, &bytes))
		return false;
	for (*number = 0; width; width--)
		*number = *number << 8 | (uint8_t)bytes.data[width - 1];
	return true;
}

static bool spell_value(struct span *input, struct bencode_writer *out)
{
	uint64_t tag, number;
	struct span bytes;

	if (!take_number(input, 1, &tag))
		return false;
	if (tag < TAG_STRING) {
		bencode_put_integer(out, NULL, (int64_t)tag);
	} else if (tag < TAG_INTEGER || tag == TAG_LONG_STRING) {
		number = tag - TAG_STRING;
		if ((tag == TAG_LONG_STRING && !take_number(input, sizeof(uint32_t), &number)) ||
		    !take_bytes(input, number, &bytes))
			return false;
		bencode_put_span(out, NULL, bytes);
	} else if (tag < TAG_LONG_STRING && take_number(input, tag - TAG_INTEGER, &number)) {
		bencode_put_integer(out, NULL, (int64_t)number);
	} else if (tag == TAG_LIST) {
		bencode_open_list(out, NULL);
	} else if (tag == TAG_DICTIONARY) {
		bencode_open_dictionary(out, NULL);
	} else {
		return false;
	}
	return true;
}

int brief_spell_out(struct span brief, struct bencode_writer *out)
{
	for (uint64_t key; take_number(&brief, 1, &key);) {
		if (key == TAG_CLOSE) {
			bencode_close(out);
			continue;
		}
		if (key != NO_KEY)
			bencode_put_span(out, NULL,
					 key < RECORD_KEY_COUNT ? key_names[key] : SPAN("?"));
		if (!spell_value(&brief, out))
			return -EBADMSG;
	}
	return 0;
}
