/* SPDX-License-Identifier: BSD-2-Clause */
/* The commands leg and join, and delete for one leg. */
#include "commands.h"

static int set_number(json_t *request, const char *key, const struct arguments *arguments,
		      enum option_id id, struct error *err)
{
	const char *text = arguments->options[id];
	uint64_t number;

	if (!text)
		return 0;
	if (span_to_number(span_trim(span_of(text)), UINT32_MAX, &number))
		return usage_error(err, "%s: \"%.64s\" is not a whole number", key, text);
	return json_object_set_new(request, key, json_integer((json_int_t)number))
		       ? error_no_memory(err)
		       : 0;
}

/* The word "none" gives an empty list. */
static void set_list(json_t *request, const char *key, const char *text)
{
	struct span rest = span_is_like(span_of(text), "none") ? SPAN("") : span_of(text);
	json_t *list = text ? json_array() : NULL;

	while (rest.length)
		json_array_append_new(list, api_text(span_trim(span_cut(&rest, ','))));
	if (list)
		json_object_set_new(request, key, list);
}

/* Any user of the host can read a command line, so the keys come from a file. */
static int set_srtp(json_t *request, const char *path, struct error *err)
{
	json_error_t fault;
	json_t *keys;

	if (!path)
		return 0;
	if (span_is_like(span_of(path), "off"))
		keys = json_false();
	else
		keys = strcmp(path, "-") == 0 ? json_loadf(stdin, 0, &fault)
					      : json_load_file(path, 0, &fault);
	if (!keys)
		return usage_error(err, "--srtp: give off, or a file that can be read and holds "
					"{\"suite\": ..., \"party_key\": ..., \"relay_key\": ...}");
	return json_object_set_new(request, "srtp", keys) ? error_no_memory(err) : 0;
}

static json_t *request_about(const struct arguments *arguments)
{
	json_t *request = json_object();

	request_set(request, "call_id", arguments->operand);
	request_set(request, "leg", arguments->more[0]);
	return request;
}

int leg_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	const char *const *options = arguments->options;
	auto_json json_t *request = request_about(arguments);
	auto_json json_t *result = NULL;
	int rc = set_srtp(request, options[OPTION_SRTP], err);

	rc = rc ?: set_number(request, "family", arguments, OPTION_FAMILY, err);
	rc = rc ?: set_number(request, "dscp", arguments, OPTION_DSCP, err);
	rc = rc ?: set_number(request, "max_kbps", arguments, OPTION_MAX_KBPS, err);
	rc = rc ?: set_number(request, "silent_s", arguments, OPTION_SILENT_S, err);
	request_set(request, "interface", options[OPTION_INTERFACE]);
	request_set(request, "signalled_from", options[OPTION_SIGNALLED_FROM]);
	request_set(request, "latch", options[OPTION_LATCH]);
	request_set(request, "mode", options[OPTION_MODE]);
	request_set(request, "data", options[OPTION_DATA]);
	set_list(request, "allow", options[OPTION_ALLOW]);
	if (options[OPTION_RELATCH])
		json_object_set_new(request, "relatch", json_true());
	if (arguments->address_count)
		json_object_set_new(request, "media", media_of(arguments));
	rc = rc ?: client_request(client, "leg", request, &result, err);
	if (!rc && !output_as_json(result))
		print_addresses(json_object_get(result, "media"), text_at(request, "leg"));
	return rc;
}

int join_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	auto_json json_t *request = request_about(arguments);
	auto_json json_t *result = NULL;
	int rc;

	request_set(request, "to", arguments->more[1]);
	request_set(request, "to_call_id", arguments->options[OPTION_TO_CALL_ID]);
	rc = client_request(client, "join", request, &result, err);
	if (rc || output_as_json(result))
		return rc;
	if (flag_at(result, "joined"))
		print_wrapped(STYLE_PLAIN, 0, "joined %s to %s", text_at(request, "leg"),
			      text_at(request, "to"));
	else
		print_wrapped(STYLE_PLAIN, 0, "parted %s", text_at(request, "leg"));
	return 0;
}

int delete_leg_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	auto_json json_t *request = request_about(arguments);
	auto_json json_t *result = NULL;
	int rc = client_request(client, "delete", request, &result, err);
	const json_t *leg = json_object_get(result, "leg");

	if (rc)
		return rc;
	if (!flag_at(result, "deleted"))
		return error_set(
			err, -CALL_UNKNOWN,
			"%.200s: no such call, or it has no leg %.64s; latchctl show lists a call's legs",
			arguments->operand, arguments->more[0]);
	if (!output_as_json(result))
		print_wrapped(STYLE_PLAIN, 0,
			      "deleted %s: took %.0f packets (%.0f bytes), sent %.0f (%.0f bytes)",
			      tag_of(leg), number_at(leg, "packets"), number_at(leg, "bytes"),
			      number_at(leg, "sent_packets"), number_at(leg, "sent_bytes"));
	return 0;
}
