/* SPDX-License-Identifier: BSD-2-Clause */
/* Finds a call or a party by its name, which a client may have only in its escaped form. */
#include <ctype.h>

#include "call/error.h"
#include "control/api/internal.h"
#include "observe/refusals.h"

#define SHOWN_SIZE TEXT_ESCAPED_SIZE(MAX_NAME_LENGTH)

bool api_text_starts(struct span text, struct span shown)
{
	char escaped[SHOWN_SIZE];

	return !shown.length || (text_escape(escaped, sizeof(escaped), text) >= shown.length &&
				 !memcmp(escaped, shown.data, shown.length));
}

/* Backslashes are not escaped, so a name cannot be unescaped: the candidates are escaped. */
bool api_text_is(struct span text, struct span shown)
{
	char escaped[SHOWN_SIZE];

	text_escape(escaped, sizeof(escaped), text);
	return span_is(shown, escaped);
}

/* The name is as it was signalled, or as it is shown, with some bytes as \xNN. */
struct call *api_find_call(const struct api *api, struct span id)
{
	struct call *call = calls_find(api->services->calls, id);
	const char *escape = call || !id.length ? NULL : memmem(id.data, id.length, "\\x", 2);
	size_t plain = escape ? (size_t)(escape - id.data) : 0;

	if (!escape)
		return call;
	for (call = calls_first(api->services->calls); call; call = calls_next(call)) {
		/* Most calls differ before the first escape, or hold a plain character there. */
		if (strncmp(call->id, id.data, plain) != 0 ||
		    (isprint((unsigned char)call->id[plain]) && call->id[plain] != '\\'))
			continue;
		if (api_text_is(span_of(call->id), id))
			break;
	}
	return call;
}

struct span api_party_tag(const struct call *call, struct span tag)
{
	if (!call || !tag.length || call_find_leg(call, tag))
		return tag;
	for (size_t i = 0; i < call->leg_count; i++)
		if (api_text_is(span_of(call->legs[i].name), tag))
			return span_of(call->legs[i].name);
	return tag;
}

int api_need_call(const struct api *api, const struct api_request *request, struct call **call,
		  struct error *err)
{
	struct span id = api_string(request, KEY_CALL_ID);

	*call = api_find_call(api, id);

	const char *refusal = *call ? NULL : refusals_find(api->services->observer, id);

	if (refusal)
		return error_set(err, -CALL_UNKNOWN,
				 "%.200s: no such call; a request for it was refused: %s", id.data,
				 refusal);
	if (!*call)
		return error_set(
			err, -CALL_UNKNOWN,
			"%.200s: no such call; give the whole call-id, as latchctl calls lists it",
			id.data);
	call_catch_up(*call);
	return 0;
}

int api_need_call_by_prefix(const struct api *api, const struct api_request *request,
			    struct call **call, struct error *err)
{
	struct span id = api_string(request, KEY_CALL_ID);
	size_t count = 0;

	if (api_find_call(api, id) || refusals_find(api->services->observer, id))
		return api_need_call(api, request, call, err);
	for (struct call *each = calls_first(api->services->calls); each; each = calls_next(each)) {
		if (api_text_starts(span_of(each->id), id)) {
			*call = each;
			count++;
		}
	}
	if (!count)
		return error_set(err, -CALL_UNKNOWN,
				 "%.200s: no such call; latchctl calls lists them", id.data);
	if (count > 1)
		return error_set(
			err, -EINVAL,
			"%.200s: %zu calls start so; give more of the call-id, as latchctl calls lists it",
			id.data, count);
	call_catch_up(*call);
	return 0;
}
