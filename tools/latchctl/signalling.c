/* SPDX-License-Identifier: BSD-2-Clause */
/* offer, answer and delete: a relay set up by hand. */
#include "commands.h"
#include "sdp/sdp.h"

DEFINE_CLEANUP(FILE, fclose)

/* SDP is bytes, and need not be UTF-8 as JSON must, so it travels as Latin-1. */
static int read_sdp(const char *path, json_t *request, struct error *err)
{
	auto_with(fclose) FILE *opened = NULL;
	auto_free char *bytes = malloc(SDP_MAX_SIZE + 1);
	FILE *file = stdin;
	size_t length = 0;

	if (!bytes)
		return error_no_memory(err);
	if (strcmp(path, "-") != 0)
		file = opened = fopen(path, "rbe");
	if (file)
		length = fread(bytes, 1, SDP_MAX_SIZE + 1, file);
	if (!file || ferror(file))
		return error_set(err, -EIO, "%s: cannot read it: %m", path);
	if (length > SDP_MAX_SIZE)
		return usage_error(err, "%s: is larger than the %lu bytes that an SDP may have",
				   path, SDP_MAX_SIZE);
	if (memchr(bytes, '\0', length))
		return usage_error(err, "%s: has a NUL byte; if it is UTF-16, save it as UTF-8",
				   path);
	json_object_set_new(request, "sdp", api_latin1((struct span){ bytes, length }));
	json_object_set_new(request, "latin1", json_true());
	return 0;
}

json_t *media_of(const struct arguments *arguments)
{
	json_t *media = json_array();

	for (size_t i = 0; i < arguments->address_count; i++)
		json_array_append_new(media, json_pack("{so}", "rtp",
						       api_text(span_of(arguments->addresses[i]))));
	return media;
}

static int describe_party(const struct arguments *arguments, json_t *request, struct error *err)
{
	const char *path = arguments->options[OPTION_SDP];

	if (!path == !arguments->address_count)
		return usage_error(err, "%s: needs either --sdp FILE or --address IP:PORT",
				   arguments->command);
	if (path)
		return read_sdp(path, request, err);
	return json_object_set_new(request, "media", media_of(arguments)) ? error_no_memory(err)
									  : 0;
}

/* An SDP goes byte for byte into a file or a pipe, but only as text to a terminal. */
static void print_sdp(struct span sdp)
{
	if (!isatty(STDOUT_FILENO)) {
		fwrite(sdp.data, 1, sdp.length, stdout);
		return;
	}
	while (sdp.length) {
		auto_json json_t *line = api_text(span_trim(span_cut(&sdp, '\n')));

		printf("%.*s\n", SPAN_ARGS(api_span(line)));
	}
}

static int print_rewritten(json_t *result, struct error *err)
{
	struct span text = api_span(json_object_get(result, "sdp"));
	auto_free char *bytes = malloc(text.length + 1);
	json_t *utf8;

	if (!bytes || api_latin1_decode(text, bytes, &text.length))
		return error_no_memory(err);
	text.data = bytes;
	utf8 = json_stringn(text.data, text.length);
	if (utf8)
		json_object_set_new(result, "sdp", utf8);
	else
		json_object_set_new(result, "latin1", json_true());
	if (!output_as_json(result))
		print_sdp(text);
	return 0;
}

void print_addresses(const json_t *media, const char *receiver)
{
	static const struct column columns[] = { { .title = "STREAM" },
						 { .title = "RTP" },
						 { .title = "RTCP", .least = 21 } };
	struct table table = TABLE(columns, 0);
	json_t *stream;
	size_t i;

	json_array_foreach(media, i, stream) {
		table_add(&table, STYLE_PLAIN, "%zu", i + 1);
		table_add(&table, STYLE_PLAIN, "%s", text_or(stream, "rtp", "declined"));
		table_add(&table, STYLE_PLAIN, "%s", text_or(stream, "rtcp", "-"));
	}
	print_wrapped(STYLE_PLAIN, 0,
		      "Tell %s to send here:", receiver ? receiver : "the other party");
	table_print(&table);
}

static int exchange(struct client *client, const char *command, const char *receiver_key,
		    const struct arguments *arguments, struct error *err)
{
	auto_json json_t *request = json_object();
	auto_json json_t *result = NULL;
	int rc = describe_party(arguments, request, err);

	request_set(request, "call_id", arguments->operand);
	request_set(request, "from", arguments->options[OPTION_FROM]);
	request_set(request, "to", arguments->options[OPTION_TO]);
	request_set(request, "signalled_from", arguments->options[OPTION_SIGNALLED_FROM]);
	request_set(request, "in", arguments->options[OPTION_IN]);
	request_set(request, "out", arguments->options[OPTION_OUT]);
	if (!rc)
		rc = client_request(client, command, request, &result, err);
	if (rc)
		return rc;
	if (text_at(result, "sdp"))
		return print_rewritten(result, err);
	if (!output_as_json(result))
		print_addresses(json_object_get(result, "media"), text_at(request, receiver_key));
	return 0;
}

int offer_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	return exchange(client, "offer", "to", arguments, err);
}

int answer_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	return exchange(client, "answer", "from", arguments, err);
}

int delete_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	if (arguments->more[0])
		return delete_leg_main(client, arguments, err);

	auto_json json_t *result = NULL;
	int rc = client_request_call(client, "delete", arguments->operand, &result, err);
	const json_t *call = json_object_get(result, "call");

	if (rc)
		return rc;
	if (!flag_at(result, "deleted"))
		return error_set(err, -CALL_UNKNOWN,
				 "%.200s: no such call; latchctl calls lists them",
				 arguments->operand);
	if (!output_as_json(result))
		print_wrapped(
			STYLE_PLAIN, 0, "deleted %s after %s: %s", text_or(call, "call_id", "-"),
			duration_string(number_at(call, "duration_s")), phrase_figures(call).text);
	return 0;
}
