/* SPDX-License-Identifier: BSD-2-Clause */
/* The commands `calls` and `flows` print a table of each. */
#include "commands.h"

/* At the first score listeners begin to complain, and at the second most do. */
#define MOS_FAIR 4.0
#define MOS_POOR 3.6

int list_filter(const struct arguments *arguments, json_t *filter, struct error *err)
{
	uint64_t port = 0;
	int rc = arguments_number(arguments, OPTION_PORT, UINT16_MAX, &port, err);

	if (rc)
		return rc;
	if (arguments->address_count > 1)
		return usage_error(err,
				   "--address: give one; it may be a network, as 192.0.2.0/24");
	request_set(filter, "prefix", arguments->operand);
	request_set(filter, "address", arguments->options[OPTION_ADDRESS]);
	request_set(filter, "cname", arguments->options[OPTION_CNAME]);
	if (arguments->options[OPTION_FAULTY])
		json_object_set_new(filter, "faulty", json_true());
	if (port)
		json_object_set_new(filter, "port", json_integer((json_int_t)port));
	return 0;
}

int list_fetch(struct client *client, const char *command, const struct arguments *arguments,
	       json_t **items, struct error *err)
{
	auto_json json_t *filter = json_object();

	return list_filter(arguments, filter, err)
		       ?: client_list(client, command, filter, items, err);
}

struct phrase phrase_jitter(const json_t *item)
{
	struct phrase phrase = { "jitter not measured" };

	if (flag_at(item, "jitter_measured"))
		snprintf(phrase.text, sizeof(phrase.text), "jitter %.1f ms",
			 number_at(item, "jitter_ms"));
	return phrase;
}

struct phrase phrase_figures(const json_t *item)
{
	struct phrase phrase;
	char mos[32] = "";

	if (has_number(item, "mos"))
		snprintf(mos, sizeof(mos), ", MOS %.1f", number_at(item, "mos"));
	snprintf(phrase.text, sizeof(phrase.text), "%s packet%s, %s lost, %.32s%s",
		 count_string(number_at(item, "packets")), plural(number_at(item, "packets")),
		 count_string(number_at(item, "lost")), phrase_jitter(item).text, mos);
	return phrase;
}

static void add_loss_and_jitter(struct table *table, const json_t *item, bool measured)
{
	double loss = number_at(item, "loss_percent");

	if (measured && number_at(item, "packets"))
		table_add(table, loss >= 1 ? STYLE_BAD : STYLE_PLAIN, "%.1f%%", loss);
	else
		table_add(table, STYLE_FAINT, "-");
	if (flag_at(item, "jitter_measured"))
		table_add(table, STYLE_PLAIN, "%.1fms", number_at(item, "jitter_ms"));
	else
		table_add(table, STYLE_FAINT, "-");
}

void list_add_mos(struct table *table, const json_t *item)
{
	double mos = number_at(item, "mos");

	if (!mos)
		table_add(table, STYLE_FAINT, "-");
	else if (mos < MOS_POOR)
		table_add(table, STYLE_BAD, "%.1f", mos);
	else
		table_add(table, mos < MOS_FAIR ? STYLE_NOTICE : STYLE_PLAIN, "%.1f", mos);
}

void list_print_calls(const json_t *calls)
{
	static const struct column columns[] = {
		{ .title = "CALL", .least = 20 },
		{ .title = "STATE", .optional = 5 },
		{ .title = "AGE", .right = true, .optional = 2 },
		{ .title = "PACKETS", .right = true, .optional = 4 },
		{ .title = "REFUSED", .right = true, .optional = 6 },
		{ .title = "LOSS", .right = true, .optional = 1 },
		{ .title = "JITTER", .right = true, .optional = 3 },
		{ .title = "MOS", .right = true },
		{ .title = "MEDIA" },
	};
	struct table table = TABLE(columns, 0);
	json_t *call;
	size_t i;

	json_array_foreach(calls, i, call) {
		double refused = number_at(call, "refused");

		table_add(&table, STYLE_PLAIN, "%s", text_or(call, "call_id", "-"));
		table_add(&table, STYLE_PLAIN, "%s", text_or(call, "state", "-"));
		table_add(&table, STYLE_PLAIN, "%s",
			  duration_string(number_at(call, "duration_s")));
		table_add(&table, STYLE_PLAIN, "%s", count_string(number_at(call, "packets")));
		table_add(&table, refused ? STYLE_NOTICE : STYLE_PLAIN, "%s",
			  count_string(refused));
		add_loss_and_jitter(&table, call, true);
		list_add_mos(&table, call);
		table_add(&table, health_style(text_at(call, "health")), "%s",
			  text_or(call, "finding", "-"));
	}
	table_print(&table);
}

static bool same_at(const json_t *a, const json_t *b, const char *key)
{
	return json_equal(json_object_get(a, key), json_object_get(b, key));
}

/* `next` is the flow below, which says once what both have to say. */
static void add_flow_notes(struct table *table, const json_t *flow, const json_t *next)
{
	const json_t *refusal = json_object_get(flow, "last_refused");

	if (json_is_object(refusal))
		table_add_note(table, STYLE_NOTICE, "refused %s, last from %s: %s",
			       count_string(number_at(flow, "refused")),
			       text_or(refusal, "source", "-"), text_or(refusal, "text", "-"));
	if (!text_is(flow, "path", "fast") && text_at(flow, "path_why") &&
	    !(same_at(flow, next, "call_id") && same_at(flow, next, "path_why")))
		table_add_note(table, STYLE_FAINT, "socket path: %s", text_at(flow, "path_why"));
}

static void print_flows(const json_t *flows)
{
	static const struct column columns[] = {
		{ .title = "PARTY", .least = 9 },
		{ .title = "KIND" },
		{ .title = "RELAY", .least = 21 },
		{ .title = "LATCHED TO" },
		{ .title = "SRTP" },
		{ .title = "PATH" },
		{ .title = "PACKETS", .right = true, .optional = 1 },
		{ .title = "BYTES", .right = true, .optional = 4 },
		{ .title = "LOSS", .right = true, .optional = 2 },
		{ .title = "JITTER", .right = true, .optional = 3 },
	};
	struct table table = TABLE(columns, 2);
	json_t *flow;
	size_t i;

	json_array_foreach(flows, i, flow) {
		if (!i || !same_at(flow, json_array_get(flows, i - 1), "call_id"))
			table_add_heading(&table, text_or(flow, "call_id", "-"));
		table_add(&table, STYLE_PLAIN, "%s", tag_of(flow));
		table_add(&table, STYLE_PLAIN, "%s", text_or(flow, "kind", "-"));
		table_add(&table, STYLE_PLAIN, "%s", text_or(flow, "local", "-"));
		table_add(&table, text_at(flow, "latched") ? STYLE_PLAIN : STYLE_FAINT, "%s",
			  text_or(flow, "latched", "-"));
		table_add(&table, text_is(flow, "protection", "none") ? STYLE_FAINT : STYLE_PLAIN,
			  "%s", text_or(flow, "protection", "-"));
		table_add(&table, text_is(flow, "path", "fast") ? STYLE_GOOD : STYLE_NOTICE, "%s",
			  text_or(flow, "path", "-"));
		table_add(&table, STYLE_PLAIN, "%s", count_string(number_at(flow, "packets")));
		table_add(&table, STYLE_PLAIN, "%s", bytes_string(number_at(flow, "bytes")));
		add_loss_and_jitter(&table, flow, has_number(flow, "ssrc"));
		add_flow_notes(&table, flow, json_array_get(flows, i + 1));
	}
	table_print(&table);
}

static int list(struct client *client, const char *command, const struct arguments *arguments,
		struct error *err)
{
	bool filtered = arguments->operand || arguments->address_count ||
			arguments->options[OPTION_PORT] || arguments->options[OPTION_CNAME] ||
			arguments->options[OPTION_FAULTY];
	auto_json json_t *items = NULL;
	int rc = list_fetch(client, command, arguments, &items, err);

	if (rc || output_as_json(items))
		return rc;
	if (!json_array_size(items))
		print(STYLE_PLAIN, "no %s%s\n", command, filtered ? " match" : "");
	else if (!strcmp(command, "calls"))
		list_print_calls(items);
	else
		print_flows(items);
	return 0;
}

int calls_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	/* Whoever looks for an endpoint wants to see which streams of each call are its own. */
	bool as_flows = arguments->options[OPTION_CNAME] && !output.json &&
			!arguments->options[OPTION_FAULTY];

	if (arguments->options[OPTION_ENDED])
		return ended_main(client, arguments, err);
	if (arguments->options[OPTION_SINCE] || arguments->options[OPTION_UNTIL] ||
	    arguments->options[OPTION_COUNT])
		return usage_error(err, "calls: --since, --until and --count need --ended");
	return list(client, as_flows ? "flows" : "calls", arguments, err);
}

int flows_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	return list(client, "flows", arguments, err);
}
