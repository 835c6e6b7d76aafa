/* SPDX-License-Identifier: BSD-2-Clause */
/* The replies about ended calls. All of this runs on the history's thread, and sees no live call.
 */
#include <ctype.h>
#include <stdio.h>
#include <sys/param.h>

#include "control/api/ended.h"
#include "control/api/view.h"

/* A page ends at the first of these, so that neither the writes nor the other searches wait long.
 */
#define PAGE_ITEMS 64
#define PAGE_BYTES (1UL << 20)
#define PAGE_TIME  (200 * MILLISECOND)

/* So much of a call-id goes into a message. Where that is not all, it serves as a prefix. */
#define ID_SHOWN 120

struct found {
	json_t *calls; /* of {"query", "why"}, as archive.c stores them */
	size_t bytes;
	size_t wanted;
};

static void found_fini(struct found *found)
{
	json_decref(found->calls);
}

static bool take_call(void *context, __s64 number, struct span text)
{
	json_t *stored = json_loadb(text.data, text.length, 0, NULL);
	struct found *found = context;

	if (!json_object_set_new(json_object_get(stored, "query"), "number", json_integer(number)))
		json_array_append(found->calls, stored);
	json_decref(stored);
	found->bytes += text.length;
	return json_array_size(found->calls) < found->wanted && found->bytes < PAGE_BYTES;
}

static int find(struct database *database, struct search *search, struct found *found,
		struct error *err)
{
	search->visit = take_call;
	search->context = found;
	return found->calls ? database_search(database, search, err) : error_no_memory(err);
}

int lookup_calls(struct lookup *lookup, struct database *database, struct view *result,
		 struct error *err)
{
	auto_fini(found_fini) struct found found = { json_array(), .wanted = PAGE_ITEMS };
	struct search *search = &lookup->search;
	json_t *stored;
	size_t i;
	int rc;

	search->deadline = clock_precise() + PAGE_TIME;
	rc = find(database, search, &found, err);
	if (rc)
		return rc;
	view_open_array(result, "calls");
	json_array_foreach(found.calls, i, stored)
		view_json(result, NULL, json_object_get(stored, "query"));
	view_close_array(result);
	view_count_if(result, "next", search->cursor, (__u64)search->cursor);
	return 0;
}

static const json_t *call_id_of(const json_t *stored)
{
	return json_object_get(json_object_get(stored, "query"), "call_id");
}

/* Finds the last call to have ended with this call-id, or else with the only one that starts so. */
static int find_call(struct database *database, struct span id, json_t **stored, struct error *err)
{
	auto_fini(found_fini) struct found found = { json_array(), .wanted = 1 };
	auto_json json_t *shown = api_text(id);
	struct search search = { .id = api_span(shown), .whole_id = true, .newest_first = true };
	int rc = shown ? find(database, &search, &found, err) : error_no_memory(err);
	json_t *each;
	size_t i;

	if (!rc && !json_array_size(found.calls)) {
		search.whole_id = false;
		found.wanted = PAGE_ITEMS;
		rc = find(database, &search, &found, err);
	}
	if (rc)
		return rc;
	if (!json_array_size(found.calls))
		return error_set(
			err, -CALL_UNKNOWN,
			"%.200s: no such call in the history; latchctl calls --ended lists them",
			id.data);
	json_array_foreach(found.calls, i, each)
		if (!json_equal(call_id_of(each), call_id_of(json_array_get(found.calls, 0))))
			return error_set(
				err, -EINVAL,
				"%.200s: several ended calls start so; latchctl calls --ended lists them",
				id.data);
	*stored = json_incref(json_array_get(found.calls, 0));
	return 0;
}

int lookup_call(struct lookup *lookup, struct database *database, struct view *result,
		struct error *err)
{
	auto_json json_t *stored = NULL;
	int rc = find_call(database, lookup->search.id, &stored, err);
	const char *key;
	json_t *value;

	json_object_foreach(json_object_get(stored, lookup->command), key, value)
		view_json(result, key, value);
	return rc;
}

/*
 * Writes a call-id as a word that is safe to paste into a shell, since strangers choose call-ids.
 * It is cut short, at a whole character, before a quotation mark or at ID_SHOWN.
 */
static void quote(char *word, size_t size, const char *id)
{
	size_t length = MIN(strcspn(id, "'"), ID_SHOWN);
	bool plain = true;

	while (length && (id[length] & 0xc0) == 0x80)
		length--;
	for (size_t i = 0; i < length; i++)
		plain &= isalnum((unsigned char)id[i]) || strchr("-_.@:+/", id[i]);
	snprintf(word, size, plain && length ? "%s%.*s" : "%s'%.*s'", *id == '-' ? "-- " : "",
		 (int)length, id);
}

int lookup_hint(struct lookup *lookup, struct database *database, struct view *result,
		struct error *err)
{
	auto_json json_t *stored = NULL;
	char word[ID_SHOWN + sizeof("-- ''")];
	int rc = find_call(database, lookup->search.id, &stored, err);
	const char *command = strcmp(lookup->command, "why") == 0 ? "why" : "show";
	const json_t *call = json_object_get(stored, "query");

	(void)result;
	if (rc && rc != -EINVAL)
		return error_set(err, -CALL_UNKNOWN, "%s", lookup->unknown.text);
	quote(word, sizeof(word), lookup->search.id.data);
	if (rc)
		return error_set(
			err, -CALL_UNKNOWN,
			"%.200s: no such call now; several that start so have ended. Run: latchctl calls --ended %s",
			lookup->search.id.data, word);
	return error_set(
		err, -CALL_UNKNOWN,
		"%.200s: no such call now; it has ended (%.32s). Run: latchctl %s --ended %s",
		lookup->search.id.data, json_string_value(json_object_get(call, "ending")) ?: "-",
		command, word);
}
