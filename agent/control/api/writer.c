/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/api/writer.h"

#include <math.h>
#include <sys/param.h>

#include "control/api/protocol.h"

#define FIRST_SIZE  16384
#define NUMBER_SIZE (DECIMAL_DIGITS + 2) /* with a sign and a point */

void view_fini(struct view *view)
{
	free(view->data);
}

void view_rewind(struct view *view, size_t length)
{
	view->length = length;
	view->failed = false;
}

static void grow(struct view *view, size_t room)
{
	size_t size = MAX(2 * (view->length + room), FIRST_SIZE);
	char *data = realloc(view->data, size);

	view->failed |= !data;
	if (data) {
		view->data = data;
		view->size = size;
	}
}

/* Returns where the next `room` bytes can go, or NULL. */
static inline char *reserve(struct view *view, size_t room)
{
	if (room > view->size - view->length)
		grow(view, room);
	return view->failed ? NULL : view->data + view->length;
}

static void finish(struct view *view, const char *end)
{
	view->length = (size_t)(end - view->data);
}

/* Does as reserve(), after writing what goes before a value. */
static char *begin(struct view *view, const char *key, size_t room)
{
	size_t length = key ? strlen(key) : 0;
	char *out = reserve(view, sizeof(",\"\":") + length + room);

	if (!out)
		return NULL;
	if (view->length && out[-1] != '{' && out[-1] != '[')
		*out++ = ',';
	if (key) {
		*out++ = '"';
		out = mempcpy(mempcpy(out, key, length), "\":", 2);
	}
	return out;
}

static inline void put_value(struct view *view, const char *key, struct span text)
{
	char *out = begin(view, key, text.length);

	if (out)
		finish(view, mempcpy(out, text.data, text.length));
}

static int append(const char *bytes, size_t length, void *view)
{
	char *out = reserve(view, length);

	if (out)
		finish(view, mempcpy(out, bytes, length));
	return out ? 0 : -1;
}

void view_open_object(struct view *view, const char *key)
{
	put_value(view, key, SPAN("{"));
}

void view_open_array(struct view *view, const char *key)
{
	put_value(view, key, SPAN("["));
}

void view_close_object(struct view *view)
{
	append("}", 1, view);
}

void view_close_array(struct view *view)
{
	append("]", 1, view);
}

void view_close_line(struct view *view)
{
	append("}\n", 2, view);
}

void view_null(struct view *view, const char *key)
{
	put_value(view, key, SPAN("null"));
}

void view_flag(struct view *view, const char *key, bool flag)
{
	put_value(view, key, flag ? SPAN("true") : SPAN("false"));
}

/* Many readers, jansson among them, take no integer past 63 bits. */
void view_count(struct view *view, const char *key, __u64 count)
{
	char *out = begin(view, key, NUMBER_SIZE);

	if (out)
		finish(view, text_put_decimal(out, MIN(count, (__u64)INT64_MAX)));
}

void view_real(struct view *view, const char *key, double value)
{
	double thousandths = round(fabs(value) * 1000);

	/* This is true of NaN and infinity too. */
	if (!(thousandths < 0x1p63)) {
		view_null(view, key);
		return;
	}

	char *out = begin(view, key, NUMBER_SIZE);
	unsigned int fraction = (__u64)thousandths % 1000;

	if (!out)
		return;
	if (value < 0 && thousandths > 0)
		*out++ = '-';
	out = text_put_decimal(out, (__u64)thousandths / 1000);
	*out++ = '.';
	do {
		*out++ = (char)('0' + fraction / 100);
		fraction = fraction % 100 * 10;
	} while (fraction);
	finish(view, out);
}

void view_json(struct view *view, const char *key, const json_t *value)
{
	put_value(view, key, SPAN(""));
	if (json_dump_callback(value, append, view, API_JSON_FORMAT | JSON_ENCODE_ANY))
		view->failed = true;
}

void view_name(struct view *view, const char *key, struct span name)
{
	if (!name.length) {
		view_null(view, key);
	} else if (text_plain_length(name) < name.length) {
		auto_json json_t *escaped = api_text(name);

		view_json(view, key, escaped);
	} else {
		char *out = begin(view, key, name.length + 2);

		if (!out)
			return;
		*out++ = '"';
		finish(view, mempcpy(mempcpy(out, name.data, name.length), "\"", 1));
	}
}

void view_endpoint(struct view *view, const char *key, const struct endpoint *endpoint)
{
	view_word(view, key, endpoint_is_set(endpoint) ? endpoint_string(endpoint) : NULL);
}

void view_ip(struct view *view, const char *key, const struct ip *ip)
{
	view_word(view, key, ip_is_set(ip) ? ip_string(ip) : NULL);
}
