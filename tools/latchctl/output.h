/* SPDX-License-Identifier: BSD-2-Clause */
/* Text for people: its width, its colour and its units. */
#pragma once

#include <jansson.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/span.h"
#include "portable.h"

#define ELLIPSIS "..."

enum style {
	STYLE_PLAIN,
	STYLE_STRONG,
	STYLE_FAINT,
	STYLE_GOOD,
	STYLE_NOTICE,
	STYLE_BAD,
	STYLE_COUNT
};

struct output {
	size_t width;  /* in columns */
	size_t indent; /* of fields */
	bool json;
	bool colour;
	void (*paint)(enum style style, struct span text); /* `top` puts its own here */
};

extern struct output output;

void output_open(bool json, bool wide);
void output_set_width(size_t columns);

/* Formats the caller's own `format, ...`. The text is to be freed, and may be NULL. */
#define FORMATTED(format)                                   \
	({                                                  \
		char *text_;                                \
		va_list values_;                            \
		va_start(values_, format);                  \
		if (vasprintf(&text_, format, values_) < 0) \
			text_ = NULL;                       \
		va_end(values_);                            \
		text_;                                      \
	})

void print(enum style style, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Ends the line that stands at column `indent`, folding the text between words to stay there. */
void print_wrapped(enum style style, size_t indent, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* Prints a line of the form "  label: value". */
void print_field(const char *label, enum style style, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* Leaves out the middle of a text that is wider than `width`. Returns the columns used. */
size_t print_fitted(enum style style, const char *text, size_t width);

/* With --json, prints the value, indented if on a terminal, and returns true. */
bool output_as_json(const json_t *value);

size_t text_width(const char *text);

/* Measures the start of `text` that fits in `*width` columns, and sets `*width` to its width. */
struct span text_head(struct span text, size_t *width);

/* Chooses the style for "fine", "waiting" or "fault". */
enum style health_style(const char *health);

struct amount {
	char text[32];
};

struct amount amount_count(double count);
struct amount amount_bytes(double bytes);
struct amount amount_duration(double seconds);
struct amount amount_time_of_day(double epoch_seconds);
struct amount amount_date(double epoch_seconds);

/* These strings are good until the end of the full expression. */
#define count_string(count)	 (amount_count(count).text)
#define bytes_string(bytes)	 (amount_bytes(bytes).text)
#define duration_string(seconds) (amount_duration(seconds).text)
#define time_string(seconds)	 (amount_time_of_day(seconds).text)
#define date_string(seconds)	 (amount_date(seconds).text)

static inline const char *plural(double count)
{
	return count == 1 ? "" : "s";
}
