/* SPDX-License-Identifier: BSD-2-Clause */
/* Bytes that belong to someone else: part of a request, say. Not terminated. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct span {
	const char *data;
	size_t length;
};

#define SPAN(literal) ((struct span){ "" literal, sizeof(literal) - 1 })

/* Passes a span to printf: "%.*s", SPAN_ARGS(name). */
#define SPAN_ARGS(span) (int)(span).length, (span).data ? (span).data : ""

static inline struct span span_of(const char *string)
{
	return (struct span){ string, string ? strlen(string) : 0 };
}

static inline bool span_equal(struct span a, struct span b)
{
	return a.length == b.length && (!a.length || memcmp(a.data, b.data, a.length) == 0);
}

static inline bool span_is(struct span span, const char *string)
{
	return span_equal(span, span_of(string));
}

/* These compare as the two above do, whatever the case of ASCII letters. */
bool span_equal_like(struct span a, struct span b);
bool span_is_like(struct span span, const char *string);

/* Removes `prefix`, in any letter case, from the front if it is there. */
bool span_skip(struct span *span, const char *prefix);

/* Returns the span without the spaces, tabs and line ends around it. */
struct span span_trim(struct span span);

/* Takes what precedes the first `separator` (or all) off `rest`, and the separator too. */
struct span span_cut(struct span *rest, char separator);

/* Takes the next word off `rest`; it is empty when none is left. */
struct span span_word(struct span *rest);

/* Reads decimal digits. Anything else gives -EINVAL, and a number above `max` gives -ERANGE. */
int span_to_number(struct span span, uint64_t max, uint64_t *number);

/* Copies and terminates. If the span does not fit, it gives -E2BIG and an empty string. */
int span_copy(char *buffer, size_t size, struct span span);
