/* SPDX-License-Identifier: BSD-2-Clause */
/* This only finds where a request ends. Whether it is well formed is for the parsers to say. */
#include "control/ng/stream.h"

#include <ctype.h>

enum extent {
	UNFINISHED,
	WHOLE,
	BROKEN, /* no later byte could finish it, so the next request cannot be found */
};

/* Each of these moves `*at` past the dictionary that starts there, or past the byte at fault. */
static enum extent skip_bencode(struct span input, size_t *at)
{
	size_t depth = 0, length = 0;
	bool in_integer = false;

	while (*at < input.length) {
		char byte = input.data[(*at)++];

		if (in_integer) {
			in_integer = byte != 'e';
			if (in_integer && byte != '-' && !isdigit((unsigned char)byte))
				return BROKEN;
		} else if (isdigit((unsigned char)byte)) {
			length = length > MESSAGE_MAX ? length : 10 * length + (size_t)(byte - '0');
		} else if (byte == ':') {
			*at += length;
			length = 0;
		} else if (length || !byte || !strchr("dlie", byte)) {
			return BROKEN;
		} else if (byte == 'i') {
			in_integer = true;
		} else if (byte != 'e') {
			depth++;
		} else if (!--depth) {
			return WHOLE;
		}
	}
	return UNFINISHED;
}

static enum extent skip_json(struct span input, size_t *at)
{
	bool in_string = false;
	size_t depth = 0;

	while (*at < input.length) {
		char byte = input.data[(*at)++];

		if (byte == '"')
			in_string = !in_string;
		else if (in_string)
			*at += byte == '\\';
		else if (byte == '{')
			depth++;
		else if (byte == '}' && !--depth)
			return WHOLE;
	}
	return UNFINISHED;
}

static enum extent measure(struct span input, size_t *length)
{
	const char *space = memchr(input.data, ' ', input.length);

	*length = space ? (size_t)(space - input.data) + 1 : input.length;
	if (*length == input.length)
		return UNFINISHED;
	if (input.data[*length] == 'd')
		return skip_bencode(input, length);
	if (input.data[*length] == '{')
		return skip_json(input, length);
	++*length;
	return BROKEN;
}

/* A client may end each request with a line feed. White space is cut off by itself, and ignored. */
static size_t frame(void *stream, struct span input, size_t seen)
{
	size_t length = 0;

	(void)stream;
	(void)seen;
	while (length < input.length && isspace((unsigned char)input.data[length]))
		length++;
	return length || measure(input, &length) != UNFINISHED ? length : 0;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): struct service sets the type. */
static size_t serve(void *context, const struct request *request, char *reply, size_t size)
{
	const struct ng_stream *stream = context;
	size_t length;

	(void)reply;
	(void)size;
	if (isspace((unsigned char)request->text.data[0]))
		return 0;
	connection_send(request->connection,
			request_serve(request, stream->service, stream->context));
	if (measure(request->text, &length) != WHOLE)
		connection_finish(request->connection);
	return 0;
}

static const struct stream_rules rules = {
	.frame = frame,
	.request_max = MESSAGE_MAX,
	.clients_max = MESSAGE_CLIENTS_MAX,
};

const struct service ng_over_tcp = {
	.option = "--listen-tcp-ng",
	.serve = serve,
	.stream = &rules,
};
