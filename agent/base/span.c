/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/span.h"

#include <errno.h>
#include <strings.h>

static bool is_blank(char c)
{
	return c == ' ' || c == '\t' || c == '\r' || c == '\n';
}

static void advance(struct span *span, size_t count)
{
	if (!count)
		return;
	span->data += count;
	span->length -= count;
}

bool span_equal_like(struct span a, struct span b)
{
	return a.length == b.length && (!a.length || strncasecmp(a.data, b.data, a.length) == 0);
}

bool span_is_like(struct span span, const char *string)
{
	return span.length == strlen(string) && span_skip(&span, string);
}

bool span_skip(struct span *span, const char *prefix)
{
	size_t length = strlen(prefix);

	if (length > span->length || (length && strncasecmp(span->data, prefix, length) != 0))
		return false;
	advance(span, length);
	return true;
}

struct span span_trim(struct span span)
{
	while (span.length && is_blank(span.data[0]))
		advance(&span, 1);
	while (span.length && is_blank(span.data[span.length - 1]))
		span.length--;
	return span;
}

struct span span_cut(struct span *rest, char separator)
{
	const char *found = rest->length ? memchr(rest->data, separator, rest->length) : NULL;
	struct span head = { rest->data, found ? (size_t)(found - rest->data) : rest->length };

	advance(rest, head.length + (found ? 1 : 0));
	return head;
}

struct span span_word(struct span *rest)
{
	struct span word;

	while (rest->length && is_blank(rest->data[0]))
		advance(rest, 1);
	word = (struct span){ rest->data, 0 };
	while (word.length < rest->length && !is_blank(word.data[word.length]))
		word.length++;
	advance(rest, word.length);
	return word;
}

int span_to_number(struct span span, uint64_t max, uint64_t *number)
{
	uint64_t value = 0;

	if (!span.length)
		return -EINVAL;
	for (size_t i = 0; i < span.length; i++) {
		if (span.data[i] < '0' || span.data[i] > '9')
			return -EINVAL;
		if (__builtin_mul_overflow(value, 10, &value) ||
		    __builtin_add_overflow(value, span.data[i] - '0', &value))
			return -ERANGE;
	}
	if (value > max)
		return -ERANGE;
	*number = value;
	return 0;
}

int span_copy(char *buffer, size_t size, struct span span)
{
	buffer[0] = '\0';
	if (span.length >= size)
		return -E2BIG;
	if (span.length)
		memcpy(buffer, span.data, span.length);
	buffer[span.length] = '\0';
	return 0;
}
