/* SPDX-License-Identifier: BSD-2-Clause */
/* The quick ways to build and write JSON give what jansson's own do. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "control/api/dump.h"
#include "control/api/protocol.h"
#include "control/api/scratch.h"

/* It is larger than the scratch buffer. */
static json_t *sample(void)
{
	json_t *all = json_loads(
		"[{}, [], {\"a\\\"b\": [null, true, false], \"\": {\"c\": \"\\u00e9\\n\\\\x1b\\u0000\"}},"
		" 0, -1, 9223372036854775807, 0.0, -0.0, 0.001, 0.0001, 10.0, 1e12, 999999999999.999]",
		JSON_ALLOW_NUL, NULL);
	unsigned int seed = 1;

	for (int i = 0; i < 20000; i++) {
		json_int_t number = (json_int_t)rand_r(&seed) * 1000 >> i % 42;

		json_array_append_new(all, json_integer(number));
		json_array_append_new(all, json_real((double)number / (i % 5 ? 1000 : -7)));
	}
	return all;
}

static void the_text_is_janssons(void **state)
{
	auto_json json_t *plain = sample();
	auto_free char *expected = json_dumps(plain, API_JSON_FORMAT);

	(void)state;
	scratch_install();
	scratch_begin();

	json_t *quick = sample();
	auto_free char *text = api_dump(quick);

	json_decref(quick);
	scratch_end();
	assert_string_equal(text, expected);
	assert_null(api_dump(NULL));
}

int main(void)
{
	const struct CMUnitTest tests[] = { cmocka_unit_test(the_text_is_janssons) };

	return cmocka_run_group_tests(tests, NULL, NULL);
}
