/* SPDX-License-Identifier: BSD-2-Clause */
#include "control/ng/json.h"

#include <jansson.h>

#include "base/cleanup.h"
#include "base/text.h"

DEFINE_CLEANUP(json_t, json_decref)

/* NOLINTNEXTLINE(misc-no-recursion): jansson bounds the depth. */
static void to_bencode(json_t *json, const char *key, struct bencode_writer *out)
{
	const char *name;
	json_t *member;
	size_t index;

	switch (json_typeof(json)) {
	case JSON_OBJECT:
		bencode_open_dictionary(out, key);
		json_object_foreach(json, name, member)
			to_bencode(member, name, out);
		bencode_close(out);
		break;
	case JSON_ARRAY:
		bencode_open_list(out, key);
		json_array_foreach(json, index, member)
			to_bencode(member, NULL, out);
		bencode_close(out);
		break;
	case JSON_STRING:
		bencode_put_span(
			out, key,
			(struct span){ json_string_value(json), json_string_length(json) });
		break;
	case JSON_INTEGER:
		bencode_put_integer(out, key, json_integer_value(json));
		break;
	case JSON_REAL:
		if (json_real_value(json) >= INT32_MIN && json_real_value(json) <= INT32_MAX)
			bencode_put_integer(out, key, (int64_t)json_real_value(json));
		break;
	case JSON_TRUE:
	case JSON_FALSE:
		bencode_put_integer(out, key, json_is_true(json));
		break;
	case JSON_NULL:
		break;
	}
}

int ng_json_read(struct span text, struct bencode_writer *out)
{
	auto_with(json_decref) json_t *json =
		json_loadb(text.data, text.length, JSON_DISABLE_EOF_CHECK, NULL);

	if (!json_is_object(json))
		return -EBADMSG;
	to_bencode(json, NULL, out);
	return out->overflowed ? -E2BIG : 0;
}

/* A tag that came in bencode may be any bytes, and JSON has no form for those. */
static json_t *to_json_string(struct span bytes)
{
	json_t *string = json_stringn(bytes.data, bytes.length);
	auto_free char *escaped = string ? NULL : malloc(TEXT_ESCAPED_SIZE(bytes.length));

	if (!escaped)
		return string;
	text_escape(escaped, TEXT_ESCAPED_SIZE(bytes.length), bytes);
	return json_string(escaped);
}

/* NOLINTNEXTLINE(misc-no-recursion): bencode_parse() bounds the depth. */
static json_t *to_json(struct bencode value)
{
	struct bencode member;
	int64_t number = 0;
	struct span key;
	json_t *json;

	switch (value.type) {
	case BENCODE_DICTIONARY:
		json = json_object();
		while (bencode_next_entry(&value, &key, &member)) {
			auto_with(json_decref) json_t *name = to_json_string(key);

			json_object_set_new(json, json_string_value(name), to_json(member));
		}
		return json;
	case BENCODE_LIST:
		json = json_array();
		while (bencode_next_item(&value, &member))
			json_array_append_new(json, to_json(member));
		return json;
	case BENCODE_INTEGER:
		bencode_integer(value, &number);
		return json_integer(number);
	default:
		return to_json_string(value.text);
	}
}

size_t ng_json_write(struct span bencoded, char *buffer, size_t size)
{
	auto_with(json_decref) json_t *json = NULL;
	struct bencode value;
	size_t length;

	if (bencode_parse(&bencoded, &value))
		return 0;
	json = to_json(value);
	length = json_dumpb(json, buffer, size, JSON_COMPACT);
	return length <= size ? length : 0;
}
