/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/exposition.h"

#include <stdarg.h>
#include <stdio.h>

#include <event2/buffer.h>

#include "base/text.h"

#define LABEL_MAX 64

void histogram_add(struct histogram *histogram, const struct bounds *bounds, double value)
{
	size_t bucket = 0;

	while (bucket < HISTOGRAM_BOUNDS && value > bounds->upper[bucket])
		bucket++;
	histogram->counts[bucket]++;
	histogram->sum += value;
}

static __attribute__((format(printf, 2, 3))) void put(struct exposition *page, const char *format,
						      ...)
{
	va_list arguments;

	va_start(arguments, format);
	page->failed |= evbuffer_add_vprintf(page->out, format, arguments) < 0;
	va_end(arguments);
}

static void put_family(struct exposition *page, const char *name, const char *type,
		       const char *help)
{
	page->name = name;
	put(page, "# HELP latchd_%s %s\n# TYPE latchd_%s %s\n", name, help, name, type);
}

void expose_counter(struct exposition *page, const char *name, const char *help)
{
	put_family(page, name, "counter", help);
}

void expose_gauge(struct exposition *page, const char *name, const char *help)
{
	put_family(page, name, "gauge", help);
}

void expose_histogram(struct exposition *page, const char *name, const char *help)
{
	put_family(page, name, "histogram", help);
}

static void put_label(struct exposition *page, char separator, const char *name, const char *value)
{
	char text[TEXT_ESCAPED_SIZE(LABEL_MAX)], quoted[2 * sizeof(text)];
	size_t length = text_escape(text, sizeof(text), span_of(value)), used = 0;

	for (size_t i = 0; i < length; i++) {
		if (text[i] == '"' || text[i] == '\\')
			quoted[used++] = '\\';
		quoted[used++] = text[i];
	}
	quoted[used] = '\0';
	put(page, "%c%s=\"%s\"", separator, name, quoted);
}

/* Writes all of a sample but its value. */
static void put_series(struct exposition *page, const char *suffix, const char *const *labels,
		       const char *bound)
{
	char separator = '{';

	put(page, "latchd_%s%s", page->name, suffix);
	for (; labels && *labels; labels += 2, separator = ',')
		put_label(page, separator, labels[0], labels[1]);
	if (bound)
		put_label(page, separator, "le", bound);
	if (bound || separator == ',')
		put(page, "}");
}

void expose_value(struct exposition *page, const char *const *labels, __u64 value)
{
	put_series(page, "", labels, NULL);
	put(page, " %llu\n", value);
}

void expose_buckets(struct exposition *page, const char *const *labels,
		    const struct histogram *histogram, const struct bounds *bounds)
{
	__u64 count = 0;

	for (size_t i = 0; i <= HISTOGRAM_BOUNDS; i++) {
		char bound[16] = "+Inf";

		if (i < HISTOGRAM_BOUNDS)
			snprintf(bound, sizeof(bound), "%g", bounds->upper[i]);
		count += histogram->counts[i];
		put_series(page, "_bucket", labels, bound);
		put(page, " %llu\n", count);
	}
	put_series(page, "_sum", labels, NULL);
	put(page, " %.15g\n", histogram->sum);
	put_series(page, "_count", labels, NULL);
	put(page, " %llu\n", count);
}
