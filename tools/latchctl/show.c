/* SPDX-License-Identifier: BSD-2-Clause */
/* show and why: one call, party by party. */
#include "commands.h"

/* The history holds a call as it was at its end, so its ages count back from then. */
static const char *ago = "ago";

static void print_title(const char *kind, const char *name)
{
	print(STYLE_STRONG, "%s ", kind);
	print_wrapped(STYLE_STRONG, strlen(kind) + 1, "%s", name);
}

static void print_summary(const json_t *call)
{
	print_title("call", text_or(call, "call_id", "-"));
	if (text_at(call, "ending"))
		print_field("state", STYLE_PLAIN, "ended (%s) at %s, after %s",
			    text_at(call, "ending"),
			    date_string(number_at(call, "created") + number_at(call, "duration_s")),
			    duration_string(number_at(call, "duration_s")));
	else
		print_field("state", STYLE_PLAIN, "%s; began %s ago, at %s",
			    text_or(call, "state", "-"),
			    duration_string(number_at(call, "duration_s")),
			    time_string(number_at(call, "created")));
	print_field("media", health_style(text_at(call, "health")), "%s%s",
		    text_or(call, "finding", "-"),
		    text_is(call, "health", "fault")
			    ? (has_number(call, "number") ? "; latchctl why --ended explains"
							  : "; latchctl why explains")
			    : "");
	print_field("latching", STYLE_PLAIN, "%s", text_or(call, "latch", "-"));
}

static void print_quality(const json_t *flow)
{
	const json_t *reported = json_object_get(flow, "reported");

	if (has_number(flow, "ssrc"))
		print_field("quality", STYLE_PLAIN,
			    "%s lost (%.1f%%), %s reordered, %s; SSRC 0x%08llx",
			    count_string(number_at(flow, "lost")), number_at(flow, "loss_percent"),
			    count_string(number_at(flow, "reordered")), phrase_jitter(flow).text,
			    (unsigned long long)number_at(flow, "ssrc"));
	if (json_is_object(reported))
		print_field("far end", STYLE_PLAIN,
			    "reports %s lost (%.1f%% lately), jitter %.1f ms",
			    count_string(number_at(reported, "lost")),
			    number_at(reported, "loss_percent"), number_at(reported, "jitter_ms"));
	if (has_number(flow, "round_trip_ms"))
		print_field("delay", STYLE_PLAIN, "%.1f ms to the party and back",
			    number_at(flow, "round_trip_ms"));
	if (has_number(flow, "mos"))
		print_field("MOS", STYLE_PLAIN, "%.1f now, %.1f on average (G.107 E-model)",
			    number_at(flow, "mos"), number_at(flow, "mos_average"));
}

static void print_drops(const json_t *flow)
{
	const json_t *refusal = json_object_get(flow, "last_refused");
	const char *reason;
	json_t *count;

	json_object_foreach(json_object_get(flow, "drops"), reason, count)
		print_field("dropped", STYLE_NOTICE, "%s as %s",
			    count_string(json_number_value(count)), reason);
	if (json_is_object(refusal))
		print_field("refused", STYLE_NOTICE, "%s, last %s %s: %s",
			    text_or(refusal, "source", "-"),
			    duration_string(number_at(refusal, "ago_s")), ago,
			    text_or(refusal, "text", "-"));
}

/* A single name is shown with the party instead. */
static void print_cnames(const json_t *flow)
{
	const json_t *cnames = json_object_get(flow, "cnames");
	json_t *each;
	size_t i;

	json_array_foreach(cnames, i, each)
		if (json_array_size(cnames) > 1)
			print_field("CNAME", STYLE_PLAIN, "%s, of SSRC 0x%08x",
				    text_or(each, "cname", "-"),
				    (unsigned int)number_at(each, "ssrc"));
}

static void print_flow(const json_t *flow)
{
	const char *local = text_or(flow, "local", "-");
	double packets = number_at(flow, "packets"), sent = number_at(flow, "sent_packets");
	bool is_rtcp = text_is(flow, "kind", "rtcp");

	print(STYLE_STRONG, "  stream %.0f, %s %s, on %s\n", number_at(flow, "stream"),
	      text_or(flow, "type", "-"), text_or(flow, "kind", "-"), local);
	output.indent += 2;
	if (!text_is(flow, "advertised", local))
		print_field("known as", STYLE_PLAIN, "%s", text_or(flow, "advertised", "-"));
	if (text_at(flow, "described"))
		print_field("expected", STYLE_PLAIN, "%s%s%s", text_at(flow, "described"),
			    text_at(flow, "signalled_from") ? ", signalled from " : "",
			    text_or(flow, "signalled_from", ""));
	if (text_at(flow, "latched"))
		print_field("latched", STYLE_GOOD, "%s (%s, rank: %s)", text_at(flow, "latched"),
			    text_or(flow, "grip", "-"), text_or(flow, "rank", "-"));
	else
		print_field("latched", STYLE_NOTICE, "no; media for it goes %s%s",
			    text_at(flow, "destination") ? "to " : "nowhere",
			    text_or(flow, "destination", ""));
	if (text_at(flow, "nat"))
		print_field("NAT", STYLE_PLAIN, "%s",
			    text_is(flow, "nat", "port_kept")	   ? "port kept"
			    : text_is(flow, "nat", "port_changed") ? "port changed"
								   : text_at(flow, "nat"));
	if (text_at(flow, "codec"))
		print_field("codec", STYLE_PLAIN, "%s", text_at(flow, "codec"));
	if (text_at(flow, "protection") && !(is_rtcp && text_is(flow, "protection", "none")))
		print_field("SRTP", STYLE_PLAIN, "%s%s%s", text_at(flow, "protection"),
			    text_at(flow, "srtp_suite") ? ", " : "",
			    text_or(flow, "srtp_suite", ""));
	print_field("path", STYLE_PLAIN, "%s%s%s", text_or(flow, "path", "-"),
		    text_at(flow, "path_why") ? ": " : "", text_or(flow, "path_why", ""));
	if (text_at(flow, "muted"))
		print_field("muted", STYLE_NOTICE, "%s", text_at(flow, "muted"));
	if (packets)
		print_field("received", STYLE_PLAIN, "%s packet%s, %s; the last %s %s",
			    count_string(packets), plural(packets),
			    bytes_string(number_at(flow, "bytes")),
			    duration_string(number_at(flow, "idle_s")), ago);
	if (sent || !is_rtcp)
		print_field("sent", STYLE_PLAIN, "%s packet%s, %s", count_string(sent),
			    plural(sent), bytes_string(number_at(flow, "sent_bytes")));
	print_quality(flow);
	print_cnames(flow);
	print_drops(flow);
	output.indent -= 2;
}

static void print_party(const json_t *party, const json_t *flows)
{
	double changes = number_at(party, "cname_changes");
	json_t *flow;
	size_t i;

	print(STYLE_PLAIN, "\n");
	print_title(text_or(party, "role", "party"), text_or(party, "tag", "(no answer yet)"));
	if (flag_at(party, "losing_branch"))
		print_field("note", STYLE_NOTICE, "another branch of the fork has the call");
	else if (!flag_at(party, "live"))
		print_field("note", STYLE_NOTICE, "its leg is joined to no other");
	else if (text_at(party, "to_call_id"))
		print_field("joined", STYLE_PLAIN, "to %s, of the call %s",
			    text_or(party, "to", "-"), text_at(party, "to_call_id"));
	if (text_at(party, "label"))
		print_field("label", STYLE_PLAIN, "%s", text_at(party, "label"));
	if (text_at(party, "cname"))
		print_field("CNAME", STYLE_PLAIN, "%s", text_at(party, "cname"));
	if (changes)
		print_field("note", STYLE_NOTICE,
			    "the CNAME changed in mid-call, %.0f time%s; it was %s", changes,
			    plural(changes), text_or(party, "cname_previous", "-"));
	if (text_at(party, "cname_address"))
		print_field("note", STYLE_NOTICE,
			    "the CNAME gives away the IP address %s (see RFC 7022)",
			    text_at(party, "cname_address"));
	json_array_foreach(flows, i, flow)
		if (text_is(flow, "tag", text_at(party, "tag")))
			print_flow(flow);
}

static void print_history(const json_t *call)
{
	static const struct column columns[] = {
		{ .title = "TIME" },   { .title = "PARTY", .least = 9 },   { .title = "PORT" },
		{ .title = "SOURCE" }, { .title = "RANK", .optional = 1 }, { .title = "CAUSE" },
	};
	struct table table = TABLE(columns, 2);
	json_t *change;
	size_t i;

	json_array_foreach(json_object_get(call, "history"), i, change) {
		table_add(&table, STYLE_PLAIN, "%s", time_string(number_at(change, "time")));
		table_add(&table, STYLE_PLAIN, "%s", text_or(change, "tag", "-"));
		table_add(&table, STYLE_PLAIN, "%.0f", number_at(change, "port"));
		table_add(&table, STYLE_PLAIN, "%s", text_or(change, "source", "-"));
		table_add(&table, STYLE_PLAIN, "%s", text_or(change, "rank", "-"));
		table_add(&table, STYLE_PLAIN, "%s", text_or(change, "cause", "-"));
		if (!text_is(change, "cause", "first"))
			table_add_note(&table, STYLE_FAINT, "%s", text_or(change, "text", "-"));
	}
	print(STYLE_STRONG, "\nlatch history\n");
	if (table.count)
		table_print(&table);
	else
		print(STYLE_PLAIN, "  no latch %s\n",
		      has_number(call, "number") ? "was seen" : "has changed since latchd started");
	if (number_at(call, "history_omitted"))
		print(STYLE_FAINT, "  %.0f more, after the first few, were not kept\n",
		      number_at(call, "history_omitted"));
}

/* It prints nothing if the call has no more changes than `usual`. */
static void print_findings(const json_t *call, size_t usual)
{
	static const struct column columns[] = {
		{ .title = "TIME" },
		{ .title = "PARTY", .least = 9 },
		{ .title = "FINDING" },
	};
	const json_t *changes = json_object_get(call, "findings");
	struct table table = TABLE(columns, 2);
	json_t *change;
	size_t i;

	if (json_array_size(changes) <= usual)
		return;
	json_array_foreach(changes, i, change) {
		table_add(&table, STYLE_PLAIN, "%s", time_string(number_at(change, "time")));
		table_add(&table, STYLE_PLAIN, "%s", tag_of(change));
		table_add(&table, health_style(text_at(change, "health")), "%s",
			  text_or(change, "finding", "-"));
	}
	print(STYLE_STRONG, "\nfindings over time\n");
	table_print(&table);
	if (number_at(call, "findings_omitted"))
		print(STYLE_FAINT, "  %.0f more, after the first few, were not kept\n",
		      number_at(call, "findings_omitted"));
}

int show_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	auto_json json_t *call = NULL;
	int rc = client_request_call(client, "query", arguments->operand, &call, err);
	json_t *party;
	size_t i;

	if (rc || output_as_json(call))
		return rc;
	if (has_number(call, "number"))
		ago = "before the end";
	print_summary(call);
	json_array_foreach(json_object_get(call, "parties"), i, party)
		print_party(party, json_object_get(call, "flows"));
	if (number_at(call, "flows_omitted"))
		print(STYLE_FAINT, "\n%.0f more flows are left out; latchctl flows lists them\n",
		      number_at(call, "flows_omitted"));
	print_history(call);
	print_findings(call, 0);
	return 0;
}

void print_why(const json_t *why)
{
	json_t *party, *sentence;
	size_t i, j;

	json_array_foreach(json_object_get(why, "parties"), i, party) {
		print(STYLE_STRONG, "%s%s ", i ? "\n" : "", text_or(party, "role", "party"));
		print_fitted(STYLE_STRONG, text_or(party, "tag", "(no answer yet)"),
			     output.width / 2);
		print(STYLE_PLAIN, ": ");
		print(health_style(text_at(party, "health")), "%s\n",
		      text_or(party, "finding", "-"));
		json_array_foreach(json_object_get(party, "sentences"), j, sentence) {
			print(STYLE_PLAIN, "  ");
			print_wrapped(STYLE_PLAIN, 2, "%.*s", SPAN_ARGS(api_span(sentence)));
		}
	}
	/* Findings that have never changed would only repeat the above, unless a timeout hides
	 * them. */
	print_findings(why, text_is(why, "finding", "timed_out")
				    ? 0
				    : json_array_size(json_object_get(why, "parties")));
}

int why_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	auto_json json_t *why = NULL;
	int rc = client_request_call(client, "why", arguments->operand, &why, err);

	if (rc || output_as_json(why))
		return rc;
	/* The operand may have been only the start of the call-id. */
	if (!text_is(why, "call_id", arguments->operand))
		print_title("call", text_or(why, "call_id", "-"));
	print_why(why);
	return 0;
}
