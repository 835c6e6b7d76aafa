/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/bencode.h"

#include <errno.h>

#include "base/text.h"

/* The digits of UINT64_MAX, a sign, and a letter or colon on either side. */
#define NUMBER_TEXT_SIZE (DECIMAL_DIGITS + 3)

static void advance(struct span *input, size_t count)
{
	input->data += count;
	input->length -= count;
}

static bool take_byte(struct span *input, char byte)
{
	if (!input->length || input->data[0] != byte)
		return false;
	advance(input, 1);
	return true;
}

static struct span take_digits(struct span *input)
{
	struct span digits = { input->data, 0 };

	while (digits.length < input->length && digits.data[digits.length] >= '0' &&
	       digits.data[digits.length] <= '9')
		digits.length++;
	advance(input, digits.length);
	return digits;
}

static int take_string(struct span *input, struct span *bytes)
{
	struct span digits = take_digits(input);
	uint64_t length;

	if (!take_byte(input, ':') || span_to_number(digits, input->length, &length))
		return -EBADMSG;
	*bytes = (struct span){ input->data, length };
	advance(input, length);
	return 0;
}

static int take_integer(struct span *input, struct span *text)
{
	text->data = input->data;
	take_byte(input, '-');
	if (!take_digits(input).length)
		return -EBADMSG;
	text->length = (size_t)(input->data - text->data);
	return take_byte(input, 'e') ? 0 : -EBADMSG;
}

/* NOLINTNEXTLINE(misc-no-recursion): `depth` bounds it. */
static int take_value(struct span *input, unsigned int depth, struct bencode *value)
{
	if (take_byte(input, 'i')) {
		value->type = BENCODE_INTEGER;
		return take_integer(input, &value->text);
	}
	if (take_byte(input, 'l')) {
		value->type = BENCODE_LIST;
	} else if (take_byte(input, 'd')) {
		value->type = BENCODE_DICTIONARY;
	} else {
		value->type = BENCODE_STRING;
		return take_string(input, &value->text);
	}
	if (depth == BENCODE_MAX_DEPTH)
		return -E2BIG;

	value->text.data = input->data;
	while (!take_byte(input, 'e')) {
		struct bencode member;
		int rc;

		if (value->type == BENCODE_DICTIONARY && take_string(input, &member.text))
			return -EBADMSG;
		rc = take_value(input, depth + 1, &member);
		if (rc)
			return rc;
	}
	value->text.length = (size_t)(input->data - value->text.data) - 1;
	return 0;
}

int bencode_parse(struct span *input, struct bencode *value)
{
	return input->length ? take_value(input, 0, value) : -EBADMSG;
}

bool bencode_next_item(struct bencode *list, struct bencode *item)
{
	return list->type == BENCODE_LIST && !bencode_parse(&list->text, item);
}

bool bencode_next_entry(struct bencode *dictionary, struct span *key, struct bencode *value)
{
	return dictionary->type == BENCODE_DICTIONARY && !take_string(&dictionary->text, key) &&
	       !bencode_parse(&dictionary->text, value);
}

struct bencode bencode_get(struct bencode dictionary, const char *key)
{
	struct span wanted = span_of(key), name;
	struct bencode value;

	while (bencode_next_entry(&dictionary, &name, &value))
		if (span_equal(name, wanted))
			return value;
	return (struct bencode){ .type = BENCODE_NONE };
}

struct span bencode_string(struct bencode value)
{
	return value.type == BENCODE_STRING ? value.text : SPAN("");
}

int bencode_integer(struct bencode value, int64_t *number)
{
	uint64_t magnitude;
	bool negative;
	int rc;

	if (value.type != BENCODE_INTEGER && value.type != BENCODE_STRING)
		return -EINVAL;
	negative = take_byte(&value.text, '-');
	rc = span_to_number(value.text, (uint64_t)INT64_MAX + negative, &magnitude);
	if (rc)
		return rc;
	*number = (int64_t)(negative ? 0 - magnitude : magnitude);
	return 0;
}

static inline void append(struct bencode_writer *out, const char *data, size_t length)
{
	if (length > out->size - out->length)
		out->overflowed = true;
	if (out->overflowed || !length)
		return;
	memcpy(out->data + out->length, data, length);
	out->length += length;
}

/* The number is made in its place, unless it may not fit there. */
static inline void append_number(struct bencode_writer *out, struct span before, uint64_t number,
				 char after)
{
	char spare[NUMBER_TEXT_SIZE];
	bool fits = !out->overflowed && out->size - out->length >= sizeof(spare);
	char *start = fits ? out->data + out->length : spare;
	char *end = text_put_decimal(mempcpy(start, before.data, before.length), number);

	*end++ = after;
	if (fits)
		out->length += (size_t)(end - start);
	else
		append(out, spare, (size_t)(end - start));
}

static void append_string(struct bencode_writer *out, struct span bytes)
{
	append_number(out, SPAN(""), bytes.length, ':');
	append(out, bytes.data, bytes.length);
}

static void append_key(struct bencode_writer *out, const char *key)
{
	if (key)
		append_string(out, span_of(key));
}

void bencode_put_span(struct bencode_writer *out, const char *key, struct span bytes)
{
	append_key(out, key);
	append_string(out, bytes);
}

void bencode_put_string(struct bencode_writer *out, const char *key, const char *string)
{
	bencode_put_span(out, key, span_of(string));
}

void bencode_put_integer(struct bencode_writer *out, const char *key, int64_t number)
{
	append_key(out, key);
	if (number < 0)
		append_number(out, SPAN("i-"), 0 - (uint64_t)number, 'e');
	else
		append_number(out, SPAN("i"), (uint64_t)number, 'e');
}

void bencode_open_list(struct bencode_writer *out, const char *key)
{
	append_key(out, key);
	append(out, "l", 1);
}

void bencode_open_dictionary(struct bencode_writer *out, const char *key)
{
	append_key(out, key);
	append(out, "d", 1);
}

void bencode_close(struct bencode_writer *out)
{
	append(out, "e", 1);
}

void bencode_rewind(struct bencode_writer *out, size_t length)
{
	out->length = length;
	out->overflowed = false;
}
