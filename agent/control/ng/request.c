/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * One option has many forms, and each comes down to a key and one value at a time:
 *
 *      "codec": {"strip": ["PCMA"]}        "flags": ["codec-strip-PCMA"]
 *      "codec-strip": "PCMA"               "flags": ["codec-strip=PCMA"]
 *      "rtpp-flags": "codec=[strip=[PCMA]]"
 */
#include "control/ng/keys.h"

#include <stdio.h>

#define MAX_KEY_LENGTH 64

struct reader {
	struct ng_request *request;
	ng_ignored *ignored;
	void *context;
};

static int fold(char c)
{
	if (c == ' ' || c == '_')
		return '-';
	return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c;
}

static bool skip_name(struct span *text, const char *name)
{
	size_t at = 0;

	for (; name[at]; at++)
		if (at == text->length || fold(text->data[at]) != name[at])
			return false;
	*text = (struct span){ text->data + at, text->length - at };
	return true;
}

bool ng_name_is(struct span text, const char *name)
{
	return skip_name(&text, name) && !text.length;
}

static const struct key *find_key(struct span name)
{
	for (const struct key *key = ng_keys; key->name; key++)
		if (ng_name_is(name, key->name))
			return key;
	return NULL;
}

static void read_value(const struct reader *reader, const struct key *key, struct span value)
{
	if (key->read && !key->read(reader->request, key, value))
		reader->ignored(reader->context, span_of(key->name), value);
}

static bool read_prefixed_flag(const struct reader *reader, struct span flag)
{
	for (const struct key *key = ng_keys; key->name; key++) {
		struct span value = flag;

		if (key->is_prefix && skip_name(&value, key->name) && skip_name(&value, "-")) {
			read_value(reader, key, value);
			return true;
		}
	}
	return false;
}

static void read_flag(const struct reader *reader, struct span flag)
{
	struct span value = flag, name = span_cut(&value, '=');
	const struct key *key = name.length < flag.length ? find_key(name) : NULL;

	if (key)
		read_value(reader, key, value);
	else if (flag.length && !ng_read_bare_flag(reader->request, flag) &&
		 !read_prefixed_flag(reader, flag))
		reader->ignored(reader->context, name, SPAN(""));
}

static void read_option(const struct reader *reader, struct span name, struct bencode value)
{
	const struct key *key = find_key(name);
	struct bencode item;

	if (!key)
		reader->ignored(reader->context, name, SPAN(""));
	else if (value.type == BENCODE_STRING || value.type == BENCODE_INTEGER)
		read_value(reader, key, value.text);
	while (key && bencode_next_item(&value, &item))
		if (item.type == BENCODE_STRING || item.type == BENCODE_INTEGER)
			read_value(reader, key, item.text);
}

/* `verb` of the `codec` dictionary is the key codec-VERB. */
static struct span codec_key(char buffer[MAX_KEY_LENGTH], struct span verb)
{
	snprintf(buffer, MAX_KEY_LENGTH, "codec-%.*s", SPAN_ARGS(verb));
	return span_of(buffer);
}

/* Takes a word off a script's string of flags. Spaces between brackets do not end it. */
static struct span take_script_word(struct span *rest)
{
	struct span word = { NULL, 0 };
	size_t depth = 0;

	*rest = span_trim(*rest);
	for (word.data = rest->data; word.length < rest->length; word.length++) {
		char c = word.data[word.length];

		if ((c == ' ' || c == '\t') && !depth)
			break;
		if (c == '[')
			depth++;
		else if (c == ']' && depth)
			depth--;
	}
	if (word.length)
		*rest = (struct span){ rest->data + word.length, rest->length - word.length };
	return word;
}

static bool strip_brackets(struct span *text)
{
	if (text->length < 2 || text->data[0] != '[' || text->data[text->length - 1] != ']')
		return false;
	*text = (struct span){ text->data + 1, text->length - 2 };
	return true;
}

static void read_script_list(const struct reader *reader, struct span name, struct span list)
{
	for (struct span word; (word = take_script_word(&list)).length;) {
		if (ng_name_is(name, "flags"))
			read_flag(reader, word);
		else
			read_option(reader, name, (struct bencode){ BENCODE_STRING, word });
	}
}

static void read_script_codecs(const struct reader *reader, struct span verbs)
{
	for (struct span list; (list = take_script_word(&verbs)).length;) {
		char buffer[MAX_KEY_LENGTH];
		struct span name = codec_key(buffer, span_cut(&list, '='));

		strip_brackets(&list);
		read_script_list(reader, name, list);
	}
}

static void read_script(const struct reader *reader, struct span script)
{
	for (struct span word; (word = take_script_word(&script)).length;) {
		struct span value = word, name = span_cut(&value, '=');

		/* An IPv6 address may have brackets too, and reads the same without them. */
		if (!strip_brackets(&value))
			read_flag(reader, word);
		else if (ng_name_is(name, "codec"))
			read_script_codecs(reader, value);
		else
			read_script_list(reader, name, value);
	}
}

static void read_entry(const struct reader *reader, struct span name, struct bencode value)
{
	char buffer[MAX_KEY_LENGTH];
	struct bencode member;

	if (ng_name_is(name, "flags")) {
		read_script(reader, bencode_string(value));
		while (bencode_next_item(&value, &member))
			read_flag(reader, bencode_string(member));
	} else if (ng_name_is(name, "codec")) {
		while (bencode_next_entry(&value, &name, &member))
			read_option(reader, codec_key(buffer, name), member);
	} else {
		read_option(reader, name, value);
	}
}

void ng_request_read(struct bencode dictionary, struct ng_request *request, ng_ignored *ignored,
		     void *context)
{
	const struct reader reader = { request, ignored, context };
	struct span name, script = { NULL, 0 };
	struct bencode value;

	*request = (struct ng_request){ .delete_delay = -1, .limit = -1 };
	while (bencode_next_entry(&dictionary, &name, &value)) {
		if (ng_name_is(name, "rtpp-flags"))
			script = bencode_string(value);
		else
			read_entry(&reader, name, value);
	}
	/* The script is read last, because it overrides what the proxy took from the message. */
	if (script.data) {
		request->flags |= NG_RAW_FLAGS;
		read_script(&reader, script);
	}
}
