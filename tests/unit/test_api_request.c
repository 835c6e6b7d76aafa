/* SPDX-License-Identifier: BSD-2-Clause */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "control/api/request.h"

static struct stream room[MAX_STREAMS];
static struct description description = { .streams = room };
static struct error err;

static int check(const char *line)
{
	struct api_request request;
	int rc = api_request_parse(span_of(line), &request, &err);
	auto_json json_t *root = request.root;

	return rc ? rc : api_request_check(&request, KEY(PORT) | KEY(UNDO), KEY(CALL_ID), &err);
}

static int read_media(const char *text)
{
	auto_json json_t *media = json_loads(text, 0, NULL);

	assert_non_null(media);
	return api_read_media(media, &description, &err);
}

static void requests_are_read_as_people_save_them(void **state)
{
	(void)state;
	assert_int_equal(check("{\"command\":\"x\",\"call_id\":\"c\"}"), 0);
	assert_int_equal(check("\xef\xbb\xbf { \"command\": \"x\", \"call_id\": \"c\" }\r"), 0);
	assert_int_equal(check("{\"command\":\"x\",\"call_id\":\"c\",\"port\":null,\"id\":null}"),
			 0);
}

static void each_fault_has_its_code_and_names_its_key(void **state)
{
	static const struct {
		const char *line, *code, *named;
	} cases[] = {
		{ "ping", "bad_json", "byte 4" },
		{ "[]", "bad_json", "object" },
		{ "{\"id\":1,\"id\":2}", "bad_json", "duplicate" },
		{ "{\"version\":2,\"command\":\"x\"}", "unsupported_version", "version 1" },
		{ "{\"version\":\"1\",\"command\":\"x\"}", "unsupported_version", "version 1" },
		{ "{\"id\":[],\"command\":\"x\"}", "bad_request", "id:" },
		{ "{\"command\":5}", "bad_request", "command:" },
		{ "{\"command\":\"x\"}", "bad_request", "call_id: is missing" },
		{ "{\"command\":\"x\",\"call_id\":\"\"}", "bad_request", "call_id: is missing" },
		{ "{\"command\":\"x\",\"call_id\":7}", "bad_request", "call_id: must be a string" },
		{ "{\"command\":\"x\",\"call-id\":\"c\"}", "bad_request", "call-id: is not a key" },
		{ "{\"command\":\"x\",\"sdp\":\"v=0\"}", "bad_request", "sdp: is not a key of x" },
		{ "{\"command\":\"x\",\"port\":1.5}", "bad_request", "port: must be an integer" },
		{ "{\"command\":\"x\",\"undo\":1}", "bad_request", "undo: must be true or false" },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		int rc = check(cases[i].line);

		assert_string_equal(api_error_name(rc), cases[i].code);
		if (!strstr(err.text, cases[i].named))
			fail_msg("%s gave \"%s\"", cases[i].line, err.text);
	}
}

static void bare_addresses_describe_streams(void **state)
{
	const struct stream *streams = description.streams;

	(void)state;
	description.count = 0;
	assert_int_equal(
		read_media("[{\"rtp\":\"192.0.2.1:5004\",\"clocks\":{\"111\":48000}}, null,"
			   " {\"rtp\":\"[2001:db8::1]:6\",\"rtcp\":\"[2001:db8::1]:6\"},"
			   " {\"rtp\":\"[::]:9\",\"transport\":\"UDP\",\"type\":\"image\"}]"),
		0);
	assert_int_equal(description.count, 4);
	assert_string_equal(endpoint_string(&streams[0].rtcp), "192.0.2.1:5005");
	assert_int_equal(streams[0].clocks[0], PAYLOAD_CLOCK(111, 48000));
	assert_int_equal(streams[0].clocks[1], PAYLOAD_CLOCK(0, 8000));
	assert_false(streams[0].mux || streams[0].state != STREAM_OPEN || streams[0].zero_address);
	assert_true(streams[1].state == STREAM_DECLINED);
	assert_true(streams[2].mux == RTCP_MUX && streams[2].ipv6);
	assert_true(streams[3].zero_address && streams[3].ipv6);
	assert_int_equal(streams[3].transport, TRANSPORT_UDP);

	/* As an answer to those, the last stream stays what the offer made it. */
	assert_int_equal(read_media("[null, null, null, {\"rtp\":\"192.0.2.2:7\"}]"), 0);
	assert_int_equal(streams[3].transport, TRANSPORT_UDP);
}

static void a_wrong_stream_is_named(void **state)
{
	static const char *const wrong[] = {
		"[null, \"192.0.2.1:5\"]",
		"[null, {}]",
		"[null, {\"rtp\":\"192.0.2.1\"}]",
		"[null, {\"rtp\":\"phone.example:5\"}]",
		"[null, {\"rtp\":\"192.0.2.1:65536\"}]",
		"[null, {\"rtp\":\"192.0.2.1:5\",\"rctp\":\"192.0.2.1:6\"}]",
		"[null, {\"rtp\":\"192.0.2.1:5\",\"transport\":\"sctp\"}]",
		"[null, {\"rtp\":\"192.0.2.1:5\",\"clocks\":{\"128\":8000}}]",
		"[null, {\"rtp\":\"192.0.2.1:5\",\"clocks\":{\"96\":16777216}}]",
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++) {
		description.count = 0;
		assert_int_equal(read_media(wrong[i]), -EINVAL);
		assert_memory_equal(err.text, "stream 2: ", strlen("stream 2: "));
	}
	assert_int_equal(read_media("[]"), -EINVAL);
}

static void latin1_holds_no_wider_character(void **state)
{
	char bytes[8];
	size_t length;

	(void)state;
	assert_int_equal(api_latin1_decode(SPAN("a\xc3\xbf"), bytes, &length), 0);
	assert_true(span_equal((struct span){ bytes, length }, SPAN("a\xff")));
	assert_int_equal(api_latin1_decode(SPAN("\xc4\x80"), bytes, &length), -EINVAL);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(requests_are_read_as_people_save_them),
		cmocka_unit_test(each_fault_has_its_code_and_names_its_key),
		cmocka_unit_test(bare_addresses_describe_streams),
		cmocka_unit_test(a_wrong_stream_is_named),
		cmocka_unit_test(latin1_holds_no_wider_character),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
