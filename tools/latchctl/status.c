/* SPDX-License-Identifier: BSD-2-Clause */
#include "commands.h"
#include "forward/names.h"

static void print_calls(const json_t *status)
{
	const json_t *ports = json_object_get(status, "ports");
	const json_t *redis = json_object_get(status, "redis");
	double rejected = number_at(status, "rejected_calls");

	print_field("calls", STYLE_PLAIN, "%.0f, with %.0f flows", number_at(status, "calls"),
		    number_at(status, "flows"));
	if (number_at(status, "standby_calls"))
		print_field("standby", STYLE_PLAIN, "for %.0f calls of another node",
			    number_at(status, "standby_calls"));
	print_field("so far", rejected ? STYLE_NOTICE : STYLE_PLAIN,
		    "%s created, %s restored, %s turned away",
		    count_string(number_at(status, "created_calls")),
		    count_string(number_at(status, "restored_calls")), count_string(rejected));
	if (number_at(status, "refused_requests") || number_at(status, "warned_requests"))
		print_field("requests", STYLE_NOTICE,
			    "%s refused, %s carried out in part; see the log",
			    count_string(number_at(status, "refused_requests")),
			    count_string(number_at(status, "warned_requests")));
	print_field("ports", STYLE_PLAIN, "%.0f free of %.0f, from %.0f to %.0f on each address",
		    number_at(ports, "free"), number_at(ports, "total"), number_at(ports, "min"),
		    number_at(ports, "max"));
	print_field("latching", STYLE_PLAIN, "%s", text_or(status, "latch", "-"));
	if (number_at(status, "unguarded_calls"))
		print_field(
			"unguarded", STYLE_NOTICE,
			"%.0f of the calls, for which signalling named no source; see latchctl why",
			number_at(status, "unguarded_calls"));
	if (json_is_object(redis))
		print_field("redis", flag_at(redis, "connected") ? STYLE_PLAIN : STYLE_BAD,
			    "%s, with %.0f calls waiting to be written",
			    flag_at(redis, "connected") ? "connected" : "not connected",
			    number_at(redis, "backlog"));
}

static void print_interfaces(const json_t *interfaces)
{
	static const struct column columns[] = {
		{ .title = "INTERFACE", .least = 12 },
		{ .title = "ADDRESS", .least = 24 },
		{ .title = "DEVICE" },
		{ .title = "XDP" },
	};
	struct table table = TABLE(columns, 0);
	json_t *interface;
	size_t i;

	json_array_foreach(interfaces, i, interface) {
		const char *address = text_or(interface, "address", "-");
		const char *why = text_or(interface, "why", ""), *mode = text_at(interface, "mode");
		const json_t *next = json_array_get(interfaces, i + 1);
		const char *realm = text_or(interface, "realm", "");
		bool direct = text_is(interface, "advertised", address);

		table_add(&table, STYLE_PLAIN, "%s", text_or(interface, "name", "-"));
		table_add(&table, STYLE_PLAIN, "%s%s%s%s%s", address, *realm ? "%" : "", realm,
			  direct ? "" : "!", direct ? "" : text_or(interface, "advertised", "-"));
		if (flag_at(interface, "present"))
			table_add(&table, STYLE_PLAIN, "%s", text_or(interface, "device", "-"));
		else
			table_add(&table, STYLE_BAD, "absent");
		table_add(&table, text_is(interface, "mode", "off") ? STYLE_NOTICE : STYLE_GOOD,
			  "%s", mode ? mode : "-");
		/* A reason is printed once, below the rows that share it. */
		if (*why && !(text_is(next, "why", why) && text_is(next, "mode", mode)))
			table_add_note(&table, STYLE_FAINT, "%s: %s", mode ? mode : "-", why);
	}
	table_print(&table);
}

static void print_forwarded(const char *label, const json_t *tally)
{
	print_field(label, STYLE_PLAIN, "%s packets, %s", count_string(number_at(tally, "packets")),
		    bytes_string(number_at(tally, "bytes")));
}

static void print_traffic(const json_t *status)
{
	static const struct column columns[] = {
		{ .title = "DROPPED", .right = true },
		{ .title = "REASON" },
		{ .title = "MEANING", .optional = 1 },
	};
	const json_t *forwarded = json_object_get(status, "forwarded");
	double spliced = number_at(json_object_get(forwarded, "tcp"), "bytes");
	struct table table = TABLE(columns, 0);

	print(STYLE_STRONG, "forwarded\n");
	print_forwarded("in XDP", json_object_get(forwarded, "fast"));
	print_forwarded("by socket", json_object_get(forwarded, "socket"));
	if (spliced)
		print_field("over TCP", STYLE_PLAIN, "%s", bytes_string(spliced));
	if (number_at(status, "events_lost"))
		print_field(
			"note", STYLE_NOTICE,
			"%s notices and copies of packets found no room on their way to latchd; no media was lost by that",
			count_string(number_at(status, "events_lost")));

	for (enum reason reason = REASON_NONE + 1; reason < REASON_COUNT; reason++) {
		double count = number_at(json_object_get(status, "drops"), reason_name(reason));

		if (!count)
			continue;
		table_add(&table, STYLE_PLAIN, "%s", count_string(count));
		table_add(&table, STYLE_PLAIN, "%s", reason_name(reason));
		table_add(&table, STYLE_FAINT, "%s", reason_text(reason));
	}
	if (table.count) {
		print(STYLE_PLAIN, "\n");
		table_print(&table);
	}
}

int status_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	auto_json json_t *status = NULL;
	int rc = client_request(client, "status", NULL, &status, err);

	(void)arguments;
	if (rc || output_as_json(status))
		return rc;
	print(STYLE_STRONG, "latchd %s", text_or(status, "version", "-"));
	print(STYLE_PLAIN, ", pid %.0f, up %s\n", number_at(status, "pid"),
	      duration_string(number_at(status, "uptime_s")));
	if (flag_at(status, "draining"))
		print_field("state", STYLE_NOTICE, "draining; latchctl drain --undo ends that");
	else if (flag_at(status, "ready"))
		print_field("state", STYLE_GOOD, "taking calls");
	else
		print_field("state", STYLE_BAD, "taking no calls: %s",
			    text_or(status, "not_ready_why", "-"));
	print_calls(status);
	print(STYLE_PLAIN, "\n");
	print_interfaces(json_object_get(status, "interfaces"));
	print(STYLE_PLAIN, "\n");
	print_traffic(status);
	return 0;
}
