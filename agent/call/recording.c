/* SPDX-License-Identifier: BSD-2-Clause */
#include "call/recording.h"

#include <ctype.h>
#include <stdio.h>

#include "call/draft.h"

#define NAME_PART_MAX 96 /* bytes of the file name that stand for the call-id */

/* A stranger chooses the call-id, so only harmless bytes of it reach the file name. */
static void make_name(const char *id, char *name, size_t size)
{
	size_t length = 0;

	for (; id[length] && length < NAME_PART_MAX; length++) {
		unsigned char c = id[length];

		name[length] =
			(c < 0x80 && isalnum(c)) || (length && strchr("@.-", c)) ? (char)c : '_';
	}
	snprintf(name + length, size - length, "-%08x%08x", arc4random(), arc4random());
}

int call_set_recording(struct call *call, bool on, struct span note, struct error *err)
{
	char name[NAME_PART_MAX + 18] = "";
	int rc = name_check("recording's metadata", note, err);

	if (rc)
		return rc;
	if (note.length && name_set(&call->recording_note, note))
		return error_no_memory(err);
	if (on && call->recording[0])
		return 0;
	if (on)
		make_name(call->id, name, sizeof(name));
	return name_set(&call->recording, span_of(name)) ? error_no_memory(err) : 0;
}

int calls_record(struct calls *calls, struct span id, bool on, struct span note, struct error *err)
{
	auto_fini(draft_drop) struct draft draft = { 0 };
	int rc = draft_begin(&draft, calls, id, 0, err);

	if (!rc && on && draft.call.end)
		return error_set(err, -CALL_UNKNOWN, "the call has ended");
	rc = rc ?: call_set_recording(&draft.call, on, note, err);
	return rc ?: draft_commit(&draft, err);
}
