/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/api/dump.h"

#include <math.h>

#include "control/api/protocol.h"
#include "control/api/scratch.h"

#define FIRST_SIZE 8192

struct text {
	char *data; /* NULL once memory has run out */
	size_t length, size;
};

static void put(struct text *text, const char *bytes, size_t length)
{
	if (text->data && length > text->size - text->length) {
		char *grown = realloc(text->data, text->size = 2 * (text->length + length));

		if (!grown)
			free(text->data);
		text->data = grown;
	}
	if (text->data)
		memcpy(text->data + text->length, bytes, length);
	text->length += length;
}

/* What is rare is left to jansson. */
static void put_slowly(struct text *text, const json_t *value)
{
	char *dumped = json_dumps(value, API_JSON_FORMAT | JSON_ENCODE_ANY);

	if (dumped)
		put(text, dumped, strlen(dumped));
	else
		free(take_ptr(text->data));
	scratch_free(dumped);
}

static void put_string(struct text *text, struct span string)
{
	bool plain = true;

	for (size_t i = 0; i < string.length; i++)
		plain &= (unsigned char)string.data[i] >= ' ' && string.data[i] != '"' &&
			 string.data[i] != '\\';
	if (!plain) {
		auto_json json_t *value = json_stringn_nocheck(string.data, string.length);

		put_slowly(text, value);
		return;
	}
	put(text, "\"", 1);
	put(text, string.data, string.length);
	put(text, "\"", 1);
}

/* Writes `number` with a point before its last `decimals` digits, and no needless zeroes. */
static void put_number(struct text *text, unsigned long long number, int decimals)
{
	char digits[32], *end = digits + sizeof(digits), *start = end;

	for (int place = 0; number || place <= decimals; place++, number /= 10) {
		if (place && place == decimals)
			*--start = '.';
		*--start = (char)('0' + number % 10);
	}
	while (decimals && end[-1] == '0' && end[-2] != '.')
		end--;
	put(text, start, (size_t)(end - start));
}

/* A view has few levels. NOLINTNEXTLINE(misc-no-recursion) */
static void put_value(struct text *text, const json_t *value)
{
	double real = json_real_value(value), thousandths = round(real * 1000);
	const char *key;
	size_t count = 0;
	json_t *item;

	if (json_is_object(value)) {
		put(text, "{", 1);
		json_object_foreach((json_t *)value, key, item) {
			put(text, ",", count++ > 0);
			put_string(text, span_of(key));
			put(text, ":", 1);
			put_value(text, item);
		}
		put(text, "}", 1);
	} else if (json_is_array(value)) {
		put(text, "[", 1);
		json_array_foreach(value, count, item) {
			put(text, ",", count > 0);
			put_value(text, item);
		}
		put(text, "]", 1);
	} else if (json_is_string(value)) {
		put_string(text, api_span(value));
	} else if (json_is_integer(value) && json_integer_value(value) >= 0) {
		put_number(text, (unsigned long long)json_integer_value(value), 0);
	} else if (json_is_real(value) && !signbit(real) && real < 1e12 &&
		   thousandths / 1000 == real) {
		put_number(text, (unsigned long long)thousandths, 3);
	} else if (json_is_null(value) || json_is_boolean(value)) {
		key = json_is_null(value) ? "null" : json_is_true(value) ? "true" : "false";
		put(text, key, strlen(key));
	} else {
		put_slowly(text, value);
	}
}

char *api_dump(const json_t *value)
{
	struct text text = { .data = malloc(FIRST_SIZE), .size = FIRST_SIZE };

	put_value(&text, value);
	put(&text, "", 1);
	return text.data;
}
