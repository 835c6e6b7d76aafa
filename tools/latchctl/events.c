/* SPDX-License-Identifier: BSD-2-Clause */
#include "commands.h"

static enum style event_style(const json_t *event)
{
	if (text_is(event, "event", "latched") || text_is(event, "event", "resumed"))
		return STYLE_GOOD;
	if (text_is(event, "event", "refused") || text_is(event, "event", "lost"))
		return STYLE_BAD;
	return text_is(event, "event", "ended") ? STYLE_PLAIN : STYLE_NOTICE;
}

/* An event is one line with the whole call-id, so that grep finds all of a call's events. */
static void print_event(const json_t *event)
{
	const char *source = text_or(event, "source", "nothing");
	const char *local = text_or(event, "local", "-");

	print(STYLE_FAINT, "%s ", time_string(number_at(event, "time")));
	print(event_style(event), "%-7s ", text_or(event, "event", "-"));
	print(STYLE_STRONG, "%s", text_or(event, "call_id", "-"));
	if (text_is(event, "event", "latched"))
		printf(" %s on %s to %s (rank: %s)", tag_of(event), local, source,
		       text_or(event, "rank", "-"));
	else if (text_is(event, "event", "moved"))
		printf(" %s on %s from %s to %s (%s)", tag_of(event), local,
		       text_or(event, "previous", "-"), source, text_or(event, "cause", "-"));
	else if (text_is(event, "event", "refused"))
		printf(" %s on %s: %s", source, local, text_or(event, "text", "-"));
	else if (text_is(event, "event", "silent"))
		printf(" %s on %s should be sending, and is not", tag_of(event), local);
	else if (text_is(event, "event", "resumed"))
		printf(" %s on %s is sending again", tag_of(event), local);
	else if (text_is(event, "event", "dtmf"))
		printf(" %s pressed %s for %.0f ms", tag_of(event), text_or(event, "digit", "-"),
		       number_at(event, "duration_ms"));
	else if (text_is(event, "event", "timeout"))
		printf(" ran out of time (%s)", text_or(event, "ending", "-"));
	else if (text_is(event, "event", "ended"))
		printf(" %s after %s: %s", text_or(event, "ending", "-"),
		       duration_string(number_at(event, "duration_s")), phrase_figures(event).text);
	else if (text_is(event, "event", "lost"))
		printf(" %.0f events were not read in time", number_at(event, "count"));
	putchar('\n');
}

int events_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	auto_json json_t *request = json_object();
	auto_json json_t *result = NULL;
	uint64_t left = UINT64_MAX;
	int rc = arguments_number(arguments, OPTION_COUNT, UINT32_MAX, &left, err);

	request_set(request, "prefix", arguments->operand);
	client_catch_signals();
	if (!rc)
		rc = client_request(client, "subscribe", request, &result, err);
	if (!rc && isatty(STDOUT_FILENO) && !output.json)
		fputs("waiting for events; Ctrl-C stops\n", stderr);
	for (; !rc && left && !ferror(stdout); left--) {
		auto_json json_t *event = NULL;

		rc = client_next_event(client, &event, err);
		if (!event)
			break;
		if (output.json) {
			json_dumpf(event, stdout, API_JSON_FORMAT);
			putchar('\n');
		} else {
			print_event(event);
		}
		if (!client_has_event(client))
			fflush(stdout);
	}
	return rc;
}
