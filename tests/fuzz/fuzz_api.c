/* SPDX-License-Identifier: BSD-2-Clause */
/* Any line is read or refused with one of the API's codes, and the refusal can be sent as JSON. */
#include "control/api/request.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_latin1(struct span bytes)
{
	auto_json json_t *text = api_latin1(bytes);
	auto_json json_t *valid = json_stringn(api_span(text).data, api_span(text).length);
	auto_free char *back = malloc(api_span(text).length + 1);
	size_t length;

	if (!valid || api_latin1_decode(api_span(text), back, &length) ||
	    !span_equal(bytes, (struct span){ back, length }))
		abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct stream streams[MAX_STREAMS];
	struct description description = { .streams = streams };
	struct span line = { (const char *)data, size };
	struct api_request request;
	struct error err;
	int rc = api_request_parse(line, &request, &err);
	auto_json json_t *root = request.root;

	if (!rc)
		rc = api_request_check(&request, KEY(COUNT) - 1, 0, &err);
	if (!rc && request.values[KEY_MEDIA])
		rc = api_read_media(request.values[KEY_MEDIA], &description, &err);
	if (rc) {
		auto_json json_t *message = api_text(span_of(err.text));
		auto_free char *sent = json_dumps(message, JSON_ENCODE_ANY);

		if (!sent || api_error_number(api_error_name(rc)) != rc)
			abort();
	}
	check_latin1(line);
	return 0;
}
