/* SPDX-License-Identifier: BSD-2-Clause */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <errno.h>

#include "base/bencode.h"

static struct bencode parsed(const char *text)
{
	struct span input = span_of(text);
	struct bencode value;

	assert_int_equal(bencode_parse(&input, &value), 0);
	assert_int_equal(input.length, 0);
	return value;
}

static int parse(struct span input)
{
	struct bencode value;

	return bencode_parse(&input, &value);
}

static void keys_may_be_unsorted_and_repeat(void **state)
{
	struct bencode dictionary = parsed("d1:z1:11:ald1:z1:xei-7ee1:z1:2e");
	struct bencode list = bencode_get(dictionary, "a"), item;
	int64_t number;

	(void)state;
	assert_true(span_is(bencode_string(bencode_get(dictionary, "z")), "1"));
	assert_true(bencode_next_item(&list, &item));
	assert_true(span_is(bencode_string(bencode_get(item, "z")), "x"));
	assert_true(bencode_next_item(&list, &item));
	assert_int_equal(bencode_integer(item, &number), 0);
	assert_int_equal(number, -7);
	assert_false(bencode_next_item(&list, &item));
}

static void a_missing_or_mistyped_value_reads_as_empty(void **state)
{
	struct bencode missing = bencode_get(parsed("d1:a2:lee"), "b"), string = parsed("3:1:a"),
		       item;
	int64_t number;

	(void)state;
	assert_int_equal(missing.type, BENCODE_NONE);
	assert_int_equal(bencode_string(missing).length, 0);
	assert_int_equal(bencode_integer(missing, &number), -EINVAL);
	assert_false(bencode_next_item(&string, &item));
	assert_int_equal(bencode_string(parsed("i5e")).length, 0);
}

static void malformed_input_is_refused(void **state)
{
	static const char *const inputs[] = {
		"",
		"e",
		"x",
		"ie",
		"i-e",
		"i1",
		"i1.5e",
		":",
		"2:a",
		"-1:a",
		"d1:ae",
		"di1ei2ee",
		"99999999999999999999999:a",
		"18446744073709551615:a",
	};
	struct span whole = SPAN("d1:ali1e2:bcee");

	(void)state;
	for (size_t i = 0; i < sizeof(inputs) / sizeof(inputs[0]); i++)
		assert_int_equal(parse(span_of(inputs[i])), -EBADMSG);
	for (size_t length = 0; length < whole.length; length++)
		assert_int_equal(parse((struct span){ whole.data, length }), -EBADMSG);
	assert_int_equal(parse(whole), 0);
}

static void nesting_is_bounded(void **state)
{
	char text[2 * (BENCODE_MAX_DEPTH + 1)];

	(void)state;
	memset(text, 'l', sizeof(text) / 2);
	memset(text + sizeof(text) / 2, 'e', sizeof(text) / 2);
	assert_int_equal(parse((struct span){ text + 1, sizeof(text) - 2 }), 0);
	assert_int_equal(parse((struct span){ text, sizeof(text) }), -E2BIG);
}

static void integers_keep_their_whole_range(void **state)
{
	const int64_t numbers[] = { 0, -1, 10, INT64_MAX, INT64_MIN };
	int64_t number;

	(void)state;
	for (size_t i = 0; i < sizeof(numbers) / sizeof(numbers[0]); i++) {
		char text[32] = "";
		struct bencode_writer out = { .data = text, .size = sizeof(text) };

		bencode_put_integer(&out, NULL, numbers[i]);
		assert_int_equal(bencode_integer(parsed(text), &number), 0);
		assert_int_equal(number, numbers[i]);
	}
	assert_int_equal(bencode_integer(parsed("i9223372036854775808e"), &number), -ERANGE);
	assert_int_equal(bencode_integer(parsed("3:184"), &number), 0);
	assert_int_equal(number, 184);
}

static void a_writer_stops_at_its_first_overflow(void **state)
{
	char text[16];
	struct bencode_writer out = { .data = text, .size = sizeof(text) };
	size_t mark;

	(void)state;
	bencode_open_dictionary(&out, NULL);
	bencode_put_span(&out, "a", SPAN("x\0y"));
	mark = out.length;
	bencode_put_string(&out, "b", "too long to fit");
	bencode_close(&out);
	assert_true(out.overflowed);
	assert_int_not_equal(text[out.length - 1], 'e');

	bencode_rewind(&out, mark);
	bencode_open_list(&out, "b");
	bencode_close(&out);
	bencode_close(&out);
	assert_false(out.overflowed);
	assert_true(span_equal((struct span){ text, out.length }, SPAN("d1:a3:x\0y1:blee")));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(keys_may_be_unsorted_and_repeat),
		cmocka_unit_test(a_missing_or_mistyped_value_reads_as_empty),
		cmocka_unit_test(malformed_input_is_refused),
		cmocka_unit_test(nesting_is_bounded),
		cmocka_unit_test(integers_keep_their_whole_range),
		cmocka_unit_test(a_writer_stops_at_its_first_overflow),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
