/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * One option has many forms, and each comes down to a key and one value at a time:
 *
 *      "codec": {"strip": ["PCMA"]}        "flags": ["codec-strip-PCMA"]
 *      "codec-strip": "PCMA"               "flags": ["codec-strip=PCMA"]
 *      "rtpp-flags": "codec=[strip=[PCMA]]"
 */
#include <stdio.h>

#include "control/ng/words.h"

#define MAX_KEY_LENGTH 64
#define MAX_WORDS      512 /* each costs a search of the table */
#define MAX_DEPTH      8   /* of templates and lists of flags within each other */
#define QUOTED_MAX     48

struct reader {
	struct ng_request *request;
	const struct ng_reading *reading;
	unsigned int words;
	unsigned int depth;
};

/* A value of the request's dictionary, or of a script's string of flags. */
struct value {
	struct bencode bencode;
	bool of_script; /* then a list is the text that stood between its brackets */
};

static void read_entry(struct reader *reader, struct span name, struct value value);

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

/* An IPv6 address may have brackets too, and reads the same as a list of one. */
static struct value script_value(struct span text)
{
	if (text.length < 2 || text.data[0] != '[' || text.data[text.length - 1] != ']')
		return (struct value){ { BENCODE_STRING, text }, true };
	return (struct value){ { BENCODE_LIST, { text.data + 1, text.length - 2 } }, true };
}

static bool is_scalar(struct value value)
{
	return value.bencode.type == BENCODE_STRING || value.bencode.type == BENCODE_INTEGER;
}

/* A scalar counts as a list of one. */
static bool next_item(struct value *list, struct value *item)
{
	*item = *list;
	if (is_scalar(*list)) {
		list->bencode = (struct bencode){ .type = BENCODE_NONE };
		return true;
	}
	if (!list->of_script)
		return bencode_next_item(&list->bencode, &item->bencode);

	struct span word = take_script_word(&list->bencode.text);

	*item = script_value(word);
	return word.length;
}

static bool next_entry(struct value *dictionary, struct span *name, struct value *member)
{
	/* A proxy that does not know the brackets passes them on in a string. */
	if (dictionary->bencode.type == BENCODE_STRING)
		*dictionary = script_value(dictionary->bencode.text);
	*member = *dictionary;
	if (!dictionary->of_script)
		return bencode_next_entry(&dictionary->bencode, name, &member->bencode);

	struct span word = take_script_word(&dictionary->bencode.text), rest = word;

	dictionary->bencode.type = BENCODE_LIST;
	*name = span_cut(&rest, '=');
	*member = script_value(rest);
	return word.length;
}

static struct span quoted(struct span text)
{
	text.length = text.length < QUOTED_MAX ? text.length : QUOTED_MAX;
	return text;
}

static void warn(const struct reader *reader, struct span name, struct span value,
		 const char *reason)
{
	error_append(&reader->request->warning, "%.*s%s%.*s: %s", SPAN_ARGS(quoted(name)),
		     value.length ? "=" : "", SPAN_ARGS(quoted(value)), reason);
	reader->reading->ignored(reader->reading->context, name, value, reason);
}

/* The value of an unknown key is not shown, since it might be a secret. */
static void warn_unknown(const struct reader *reader, struct span name, struct span value)
{
	warn(reader, name, ng_is_key(name) ? value : SPAN(""), "latchd does not know it");
}

static bool has_room(struct reader *reader)
{
	return ++reader->words <= MAX_WORDS ||
	       !ng_object(reader->request, "the request has more than %d keys, flags and values",
			  MAX_WORDS);
}

/* `value` is empty for a flag. */
static void obey(const struct reader *reader, const struct ng_word *word, struct span name,
		 struct span value)
{
	struct ng_request *request = reader->request;

	if (word->read) {
		if (!word->read(request, word, word->values ? value : name))
			warn_unknown(reader, name, value);
	} else if (word->fate == NG_REFUSED) {
		(void)ng_object(request, "%.*s%s%.*s: latchd does not support %s", SPAN_ARGS(name),
				value.length ? "=" : "", SPAN_ARGS(value), word->reason);
	} else if (word->fate == NG_WARNED && ng_is_exchange(request)) {
		warn(reader, name, word->values && word->values[0] == '*' ? SPAN("") : value,
		     word->reason);
	}
}

static void read_value(struct reader *reader, struct span name, struct span value)
{
	if (!has_room(reader))
		return;

	const struct ng_word *word = ng_find_key(name, value);

	if (word)
		obey(reader, word, name, value);
	else if (value.length || !ng_is_key(name))
		warn_unknown(reader, name, value);
}

static void read_flag(struct reader *reader, struct span flag, bool of_script)
{
	if (!flag.length || !has_room(reader))
		return;

	struct span value = flag, name = span_cut(&value, '='), prefixed = flag;
	const struct ng_word *word = ng_find_flag(flag);
	const char *prefix = word || (name.length < flag.length && ng_is_key(name))
				     ? NULL
				     : ng_take_prefix(&prefixed);

	if (word)
		obey(reader, word, flag, SPAN(""));
	else if (prefix)
		read_value(reader, span_of(prefix), prefixed);
	else if (name.length == flag.length)
		warn_unknown(reader, flag, SPAN(""));
	else
		read_entry(reader, name,
			   of_script ? script_value(value)
				     : (struct value){ .bencode = { BENCODE_STRING, value } });
}

static void read_script(struct reader *reader, struct span script)
{
	for (struct span word; (word = take_script_word(&script)).length;)
		read_flag(reader, word, true);
}

static void read_flags(struct reader *reader, struct value flags)
{
	struct value item;

	if (is_scalar(flags) || flags.of_script)
		read_script(reader, flags.bencode.text);
	else
		while (next_item(&flags, &item))
			read_flag(reader, bencode_string(item.bencode), false);
}

static bool read_template(struct reader *reader, struct span name)
{
	const struct ng_templates *templates = reader->reading->templates;

	for (size_t i = 0; templates && i < templates->count; i++) {
		if (span_is_like(name, templates->items[i].name)) {
			read_script(reader, span_of(templates->items[i].flags));
			reader->request->directions = 0;
			return true;
		}
	}
	return false;
}

/* The dictionary has the form {"audio": {"add": [NEW], "substitute": [[OLD, NEW]]}}. */
static void read_attributes(struct reader *reader, struct value sections)
{
	struct value verbs, list, item, old, new;
	struct span type, verb;

	while (next_entry(&sections, &type, &verbs)) {
		while (next_entry(&verbs, &verb, &list)) {
			while (next_item(&list, &item) && has_room(reader)) {
				struct sdp_attribute_edit edit = {
					ng_name_is(verb, "add") ? SDP_ADD : SDP_REMOVE, type,
					bencode_string(item.bencode), bencode_string(item.bencode)
				};
				bool known = ng_name_is(verb, "add remove");

				if (ng_name_is(verb, "substitute") && next_item(&item, &old) &&
				    next_item(&item, &new)) {
					edit.verb = SDP_SUBSTITUTE;
					edit.old = bencode_string(old.bencode);
					edit.new = bencode_string(new.bencode);
					known = true;
				}
				if (!known || !ng_edit_attribute(reader->request, edit))
					warn(reader, SPAN("sdp-attr"), type,
					     "an edit is not understood");
			}
		}
	}
}

static void read_values(struct reader *reader, struct span name, struct value values)
{
	struct value item;

	if (values.bencode.type == BENCODE_DICTIONARY)
		read_value(reader, name, SPAN(""));
	while (next_item(&values, &item))
		read_value(reader, name, item.bencode.text);
}

/* The member `strip` of the dictionary `codec` is the key codec-strip. */
static void read_dictionary(struct reader *reader, const char *key, struct value dictionary)
{
	char name[MAX_KEY_LENGTH];
	struct value member;
	struct span verb;

	while (next_entry(&dictionary, &verb, &member)) {
		snprintf(name, sizeof(name), "%s-%.*s", key, SPAN_ARGS(verb));
		read_values(reader, span_of(name), member);
	}
}

static void read_entry(struct reader *reader, struct span name, struct value value)
{
	struct ng_request *request = reader->request;
	struct value item;

	if (++reader->depth > MAX_DEPTH) {
		(void)ng_object(request, "templates and lists of flags nest deeper than %d levels",
				MAX_DEPTH);
	} else if (ng_name_is(name, "flags rtpp-flags")) {
		read_flags(reader, value);
	} else if (ng_name_is(name, "template")) {
		while (next_item(&value, &item) && has_room(reader))
			if (!read_template(reader, item.bencode.text))
				warn(reader, name, item.bencode.text,
				     "the configuration file has no such template");
	} else if (ng_name_is(name, "codec|codecs")) {
		read_dictionary(reader, "codec", value);
	} else if (ng_name_is(name, "extmap")) {
		read_dictionary(reader, "extmap", value);
	} else if (ng_name_is(name, "sdp-attr")) {
		read_attributes(reader, value);
	} else if (!ng_name_is(name, "command")) {
		read_values(reader, name, value);
		/* A tag that the script names is meant, unlike one that the proxy adds unasked. */
		if (value.of_script && ng_name_is(name, "to-tag"))
			request->flags |= NG_TO_TAG;
		if (value.of_script && ng_name_is(name, "from-tag"))
			request->flags |= NG_FROM_TAG;
	}
	reader->depth--;
}

void ng_request_read(struct bencode dictionary, struct ng_request *request,
		     const struct ng_reading *reading)
{
	struct reader reader = { .request = request, .reading = reading };
	struct bencode rest = dictionary, script = { .type = BENCODE_NONE }, value;
	struct span name;

	*request = (struct ng_request){ .delete_delay = -1, .limit = -1 };
	while (bencode_next_entry(&rest, &name, &value)) {
		if (ng_name_is(name, "command"))
			request->command_name = value.text;
		else if (ng_name_is(name, "rtpp-flags"))
			script = value;
	}
	request->command = ng_find_key(SPAN("command"), request->command_name);

	/* What is read later overrides: the request its templates, and the script the proxy. */
	read_template(&reader, SPAN("default"));
	read_template(&reader, request->command_name);
	while (bencode_next_entry(&dictionary, &name, &value))
		if (!ng_name_is(name, "rtpp-flags"))
			read_entry(&reader, name, (struct value){ .bencode = value });
	if (script.type == BENCODE_STRING) {
		request->flags |= NG_RAW_FLAGS;
		read_script(&reader, script.text);
	}
}

bool ng_is_exchange(const struct ng_request *request)
{
	const struct ng_word *command = request->command;

	return command && command->fate == NG_CARRIED_OUT &&
	       (command->bits == NG_OFFER || command->bits == NG_ANSWER);
}
