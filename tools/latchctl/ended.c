/* SPDX-License-Identifier: BSD-2-Clause */
/* `calls --ended` lists the history, oldest first. */
#include "commands.h"
#include "moment.h"

/* A table has the last so many calls, unless --count says otherwise. */
#define TABLE_CALLS 100
#define COUNT_MAX   10000

static int set_time(json_t *filter, const char *key, const char *text, struct error *err)
{
	double seconds;

	if (!text)
		return 0;
	if (moment_parse(text, time(NULL), &seconds))
		return usage_error(err, "--%s %s: is not a time like " MOMENT_FORMS, key, text);
	json_object_set_new(filter, key, json_real(seconds));
	return 0;
}

/* Fetches a page, and sets `filter` for the next. `*more` says whether there is one. */
static int fetch_page(struct client *client, json_t *filter, json_t **calls, bool *more,
		      struct error *err)
{
	auto_json json_t *page = NULL;
	int rc = client_request(client, "calls", filter, &page, err);

	if (rc)
		return rc;
	*calls = json_incref(json_object_get(page, "calls"));
	*more = has_number(page, "next");
	return *more && json_object_set(filter, "cursor", json_object_get(page, "next"))
		       ? error_no_memory(err)
		       : 0;
}

/* A history may be larger than memory, so each page is printed as it comes. */
static int print_all_as_json(struct client *client, json_t *filter, struct error *err)
{
	size_t printed = 0;

	for (bool more = true; more && !ferror(stdout);) {
		auto_json json_t *calls = NULL;
		int rc = fetch_page(client, filter, &calls, &more, err);
		json_t *call;
		size_t i;

		if (rc)
			return rc;
		json_array_foreach(calls, i, call) {
			fputs(printed++ ? ",\n" : "[", stdout);
			json_dumpf(call, stdout, API_JSON_FORMAT);
		}
	}
	puts(printed ? "]" : "[]");
	return 0;
}

/* Puts the last `count` calls into `latest`, oldest first. */
static int fetch_latest(struct client *client, json_t *filter, size_t count, json_t *latest,
			struct error *err)
{
	json_object_set_new(filter, "newest_first", json_true());
	for (bool more = true; more && json_array_size(latest) < count;) {
		auto_json json_t *calls = NULL;
		int rc = fetch_page(client, filter, &calls, &more, err);
		json_t *call;
		size_t i;

		if (rc)
			return rc;
		json_array_foreach(calls, i, call)
			if (json_array_size(latest) < count && json_array_insert(latest, 0, call))
				return error_no_memory(err);
	}
	return 0;
}

static void print_calls(const json_t *calls)
{
	static const struct column columns[] = {
		{ .title = "CALL", .least = 20 },
		{ .title = "ENDED" },
		{ .title = "LASTED", .right = true, .optional = 1 },
		{ .title = "ENDING", .optional = 4 },
		{ .title = "PACKETS", .right = true, .optional = 3 },
		{ .title = "MOS", .right = true, .optional = 2 },
		{ .title = "MEDIA" },
	};
	struct table table = TABLE(columns, 0);
	json_t *call;
	size_t i;

	json_array_foreach(calls, i, call) {
		table_add(&table, STYLE_PLAIN, "%s", text_or(call, "call_id", "-"));
		table_add(&table, STYLE_PLAIN, "%s", date_string(number_at(call, "ended")));
		table_add(&table, STYLE_PLAIN, "%s",
			  duration_string(number_at(call, "duration_s")));
		table_add(&table, STYLE_PLAIN, "%s", text_or(call, "ending", "-"));
		table_add(&table, STYLE_PLAIN, "%s", count_string(number_at(call, "packets")));
		list_add_mos(&table, call);
		table_add(&table, health_style(text_at(call, "health")), "%s",
			  text_or(call, "finding", "-"));
	}
	table_print(&table);
}

int ended_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	auto_json json_t *filter = json_object();
	auto_json json_t *calls = json_array();
	bool counted = arguments->options[OPTION_COUNT];
	uint64_t count = TABLE_CALLS;
	int rc = list_filter(arguments, filter, err);

	rc = rc ?: set_time(filter, "since", arguments->options[OPTION_SINCE], err);
	rc = rc ?: set_time(filter, "until", arguments->options[OPTION_UNTIL], err);
	rc = rc ?: arguments_number(arguments, OPTION_COUNT, COUNT_MAX, &count, err);
	if (rc)
		return rc;
	if (output.json && !counted)
		return print_all_as_json(client, filter, err);

	bool filtered = json_object_size(filter);

	rc = fetch_latest(client, filter, count + !counted, calls, err);
	if (rc || output_as_json(calls))
		return rc;

	bool cut = json_array_size(calls) > count && !json_array_remove(calls, 0);

	if (json_array_size(calls))
		print_calls(calls);
	else
		print(STYLE_PLAIN, "no ended calls%s\n", filtered ? " match" : "");
	if (cut)
		print(STYLE_FAINT, "these are the last %d; --count or --until gives earlier ones\n",
		      TABLE_CALLS);
	return 0;
}
