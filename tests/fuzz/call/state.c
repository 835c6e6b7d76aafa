/* SPDX-License-Identifier: BSD-2-Clause */
#include "state.h"

#include <fcntl.h>
#include <glob.h>

#include "base/cleanup.h"
#include "party.h"
#include "store/record_forms.h"
#include "store/slots.h"

static json_t *pick(const json_t *object, const char *names)
{
	json_t *picked = json_object();

	for (struct span rest = span_of(names); rest.length;) {
		struct span name = span_word(&rest);

		json_object_setn(picked, name.data, name.length,
				 json_object_getn(object, name.data, name.length));
	}
	return picked;
}

json_t *state_view(void)
{
	json_auto_t *call = rig_api("{\"command\":\"query\",\"call_id\":\"" FUZZED_CALL_ID "\"}");
	json_auto_t *status = rig_api("{\"command\":\"status\"}");
	json_t *view = pick(call, "state latch ending"), *item;
	size_t i;

	json_object_set(view, "ports", json_object_get(status, "ports"));
	json_object_set_new(view, "parties", json_array());
	json_array_foreach(json_object_get(call, "parties"), i, item)
		json_array_append_new(json_object_get(view, "parties"),
				      pick(item, "tag label role live"));
	json_array_foreach(json_object_get(call, "flows"), i, item) {
		const char *local = json_string_value(json_object_get(item, "local"));
		json_t *flow = pick(item, "tag stream type kind described signalled_from muted");

		require(!json_object_get(view, local), "two flows have the port %s", local);
		/* A connection comes and goes in its own time, and outlives no agent. */
		if (strcmp(json_string_value(json_object_get(item, "kind")), "tcp") != 0)
			json_object_update_new(flow,
					       pick(item, "latched grip destination packets"));
		json_object_set_new(view, local, flow);
	}
	return view;
}

/* Packets and the clock change these keys of a record. The view has what matters of them. */
static bool is_volatile(struct span key)
{
	return span_is(key, "flows") || span_is(key, "latched") || span_is(key, "epoch");
}

static json_t *to_json(struct bencode value) /* NOLINT(misc-no-recursion): bencode has a limit */
{
	struct bencode item;
	struct span key;

	if (value.type == BENCODE_LIST) {
		json_t *list = json_array();

		while (bencode_next_item(&value, &item))
			json_array_append_new(list, to_json(item));
		return list;
	}
	if (value.type == BENCODE_DICTIONARY) {
		json_t *object = json_object();

		while (bencode_next_entry(&value, &key, &item)) {
			json_auto_t *member = is_volatile(key) ? NULL : to_json(item);

			/* A reader takes an empty dictionary and a missing one alike. */
			if (member && (!json_is_object(member) || json_object_size(member)))
				json_object_setn(object, key.data, key.length, member);
		}
		return object;
	}
	return json_stringn_nocheck(value.text.data, value.text.length);
}

/* `*found` is NULL until a record of the fuzzed call is seen. */
static void look_at(struct span record, json_t **found)
{
	auto_fini(unwrapped_clear) struct unwrapped unwrapped = { 0 };

	require(!record_unwrap(record, &unwrapped, NULL), "the record is damaged");

	struct bencode body = unwrapped.body;
	struct span id = bencode_string(bencode_get(body, "id"));

	if (!span_skip(&id, FUZZED_CALL_ID))
		return;
	require(!*found, "the call has two records");
	*found = to_json(body);
}

static void look_at_run(void *found, struct slot_run run, struct span record)
{
	(void)run;
	look_at(record, found);
}

json_t *state_record(void)
{
	static char bytes[1 << 20];
	static struct slots slots;
	auto_close int folder = open(RIG_RUN_DIR "/calls", O_RDONLY | O_CLOEXEC);
	auto_fini(globfree) glob_t files = { 0 };
	json_t *found = NULL;

	slots.count = 0;
	require(!slots_open(&slots, folder), "cannot open the slots");
	slots_walk(&slots, look_at_run, &found);
	close(slots.fd);
	glob(RIG_RUN_DIR "/calls/" FUZZED_CALL_ID "*", 0, NULL, &files);
	for (size_t i = 0; i < files.gl_pathc; i++) {
		auto_close int fd = open(files.gl_pathv[i], O_RDONLY | O_CLOEXEC);
		ssize_t length = fd < 0 ? fd : read(fd, bytes, sizeof(bytes));

		require(length > 0, "cannot read %s", files.gl_pathv[i]);
		look_at((struct span){ bytes, length }, &found);
	}
	return found ?: json_null();
}

/* Follows the first difference down, and names the way to it. */
static void show_difference(json_t *before, json_t *after) /* NOLINT(misc-no-recursion) */
{
	const char *key;
	json_t *item;
	size_t i;

	json_object_foreach(json_is_object(after) ? before : NULL, key, item) {
		if (!json_equal(item, json_object_get(after, key))) {
			rig_note("in %s ", key);
			show_difference(item, json_object_get(after, key));
			return;
		}
	}
	json_array_foreach(json_array_size(after) == json_array_size(before) ? before : NULL, i,
			   item) {
		if (!json_equal(item, json_array_get(after, i))) {
			rig_note("in item %zu ", i);
			show_difference(item, json_array_get(after, i));
			return;
		}
	}

	auto_free char *was = json_dumps(before, JSON_ENCODE_ANY);
	auto_free char *is = json_dumps(after, JSON_ENCODE_ANY);

	rig_note("\nbefore: %s\nafter:  %s\n", was ?: "(absent, or binary)",
		 is ?: "(absent, or binary)");
}

void state_compare(json_t *before, json_t *after, const char *broken)
{
	if (json_equal(before, after))
		return;
	show_difference(before, after);
	rig_fail("%s", broken);
}
