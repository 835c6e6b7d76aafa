/* SPDX-License-Identifier: BSD-2-Clause */
/* The body of an ng request, in either form, as far as the struct that commands are given. */
#include <stdlib.h>

#include "control/ng/json.h"
#include "control/ng/request.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Reads each byte, so that the sanitizer sees a span that reaches too far. */
static void touch(struct span span)
{
	for (size_t i = 0; i < span.length; i++)
		(void)READ_ONCE(span.data[i]);
}

static void on_ignored(void *context, struct span name, struct span value, const char *reason)
{
	(void)context;
	(void)reason;
	touch(name);
	touch(value);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct ng_templates templates = { 1, { { "a", "ICE=force template=a" } } };
	static char bencoded[1 << 16], json[1 << 16];
	struct bencode_writer translated = { .data = bencoded, .size = sizeof(bencoded) };
	struct span body = { (const char *)data, size };
	struct ng_request request;
	struct bencode message;

	if (!ng_json_read(body, &translated))
		body = (struct span){ translated.data, translated.length };
	ng_json_write(body, json, sizeof(json));
	if (bencode_parse(&body, &message))
		return 0;

	ng_request_read(message, &request, &(struct ng_reading){ &templates, on_ignored, NULL });
	touch(request.command_name);
	touch(request.sdp);
	touch(request.media.call_id);
	touch(request.media.label);
	touch(request.media.to_interface);
	if (request.edits.strip.count > SDP_MAX_NAMES || request.media.tos > UINT8_MAX)
		abort();
	for (size_t i = 0; i < request.edits.strip.count; i++)
		touch(request.edits.strip.names[i]);
	for (size_t i = 0; i < request.edits.attribute_count; i++) {
		struct span line = request.edits.attributes[i].new;

		touch(request.edits.attributes[i].old);
		/* A line end would let an attribute add any line to the SDP. */
		if (line.length &&
		    (memchr(line.data, '\n', line.length) || memchr(line.data, '\r', line.length)))
			abort();
	}
	return 0;
}
