/* SPDX-License-Identifier: BSD-2-Clause */
/* The API's writer gives the text that jansson would. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "control/api/protocol.h"
#include "control/api/writer.h"

static void assert_text(const struct view *view, const json_t *expected)
{
	auto_free char *wanted = json_dumps(expected, API_JSON_FORMAT);
	auto_free char *written = strndup(view_text(view).data, view_text(view).length);

	assert_string_equal(written, wanted);
}

static void numbers_are_as_janssons(void **state)
{
	auto_json json_t *expected = json_pack("[I n n f]", (json_int_t)INT64_MAX, 0.0);
	auto_view view = { 0 };
	unsigned int seed = 1;

	(void)state;
	view_open_array(&view, NULL);
	view_count(&view, NULL, UINT64_MAX);
	view_real(&view, NULL, NAN);
	view_real(&view, NULL, -INFINITY);
	view_real(&view, NULL, -0.0001);
	for (int i = 0; i < 20000; i++) {
		json_int_t number = (json_int_t)rand_r(&seed) * 1000 >> i % 42;
		double real = i % 5 || !number ? (double)number / 1000 : (double)number / -7;

		view_count(&view, NULL, (__u64)number);
		view_real(&view, NULL, real);
		json_array_append_new(expected, json_integer(number));
		json_array_append_new(expected, json_real(round(real * 1000) / 1000));
	}
	view_close_array(&view);
	assert_text(&view, expected);
}

static void any_byte_anywhere_in_a_name_is_escaped(void **state)
{
	auto_json json_t *expected = json_array();
	auto_view view = { 0 };
	char name[35];

	(void)state;
	view_open_array(&view, NULL);
	for (size_t i = 0; i < 256 * sizeof(name); i++) {
		memset(name, 'a', sizeof(name));
		name[i / 256] = (char)i;
		view_name(&view, NULL, (struct span){ name, sizeof(name) });
		json_array_append_new(expected, api_text((struct span){ name, sizeof(name) }));

		bool plain = i % 256 >= ' ' && i % 256 <= '~' && !strchr("\"\\", (char)i);

		assert_int_equal(text_plain_length((struct span){ name, sizeof(name) }),
				 plain ? sizeof(name) : i / 256);
	}
	view_close_array(&view);
	assert_text(&view, expected);
}

static void members_are_parted_by_commas(void **state)
{
	auto_json json_t *expected =
		json_loads("{\"a\": [{}, [], \"[\", true], \"b\": null, \"c\": \"{\"}", 0, NULL);
	auto_view view = { 0 };

	(void)state;
	view_open_object(&view, NULL);
	view_open_array(&view, "a");
	view_open_object(&view, NULL);
	view_close_object(&view);
	view_open_array(&view, NULL);
	view_close_array(&view);
	view_word(&view, NULL, "[");
	view_flag(&view, NULL, true);
	view_close_array(&view);

	size_t length = view.length;

	view_json(&view, "lost", NULL);
	assert_true(view.failed && !view_text(&view).length);
	view_rewind(&view, length);
	view_word(&view, "b", "");
	view_json(&view, "c", json_object_get(expected, "c"));
	view_close_object(&view);
	assert_text(&view, expected);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(numbers_are_as_janssons),
		cmocka_unit_test(any_byte_anywhere_in_a_name_is_escaped),
		cmocka_unit_test(members_are_parted_by_commas),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
