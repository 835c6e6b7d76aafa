/* SPDX-License-Identifier: BSD-2-Clause */
/* docs/protocols.md lists each word of the two protocols' tables, under the fate that it has. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdio.h>

#include "control/ng/words.h"
#include "control/rtpproxy/words.h"

static char document[1 << 16];

/* The words in the first column of the tables of one part of the document. */
struct listed {
	size_t count;
	struct span words[256];
};

static struct listed list_words(const char *from, const char *to)
{
	const char *start = strstr(document, from), *end = start ? strstr(start + 1, to) : NULL;
	struct listed listed = { 0 };

	assert_non_null(end);
	for (struct span rest = { start, (size_t)(end - start) }; rest.length;) {
		struct span line = span_cut(&rest, '\n');
		struct span cell = span_skip(&line, "|") ? span_cut(&line, '|') : SPAN("");

		for (span_cut(&cell, '`'); cell.length; span_cut(&cell, '`')) {
			assert_true(listed.count < ARRAY_SIZE(listed.words));
			listed.words[listed.count++] = span_cut(&cell, '`');
		}
	}
	return listed;
}

static const struct ng_word *look_up(struct span word, bool is_command, struct span *name,
				     struct span *value)
{
	*value = word;
	*name = is_command ? SPAN("command") : span_cut(value, '=');
	return is_command || value->length ? ng_find_key(*name, *value) : ng_find_flag(*name);
}

static bool is_listed(const struct listed *listed, bool commands, const struct ng_word *row,
		      struct span names, struct span values)
{
	char name_list[256], value_list[256];
	struct span name, value;

	assert_int_equal(span_copy(name_list, sizeof(name_list), names), 0);
	assert_int_equal(span_copy(value_list, sizeof(value_list), values), 0);
	for (size_t i = 0; i < listed->count; i++) {
		if (look_up(listed->words[i], commands, &name, &value) == row &&
		    ng_name_is(name, name_list) &&
		    (value_list[0] == '*' || ng_name_is(value, value_list)))
			return true;
	}
	return false;
}

static void check_ng(const char *from, const char *to, bool commands, enum ng_fate fate)
{
	struct listed listed = list_words(from, to);
	struct span name, value;

	for (size_t i = 0; i < listed.count; i++) {
		const struct ng_word *row = look_up(listed.words[i], commands, &name, &value);

		if (!row || row->fate != fate)
			fail_msg("%.*s does not belong under '%s'", SPAN_ARGS(listed.words[i]),
				 from);
	}
	for (const struct ng_word *row = ng_words; row->names; row++) {
		if (row->fate != fate || commands != (strcmp(row->names, "command") == 0))
			continue;
		for (struct span names = span_of(row->names); (name = span_word(&names)).length;) {
			for (struct span values = span_of(row->values ?: "*");
			     (value = span_word(&values)).length;) {
				if (!is_listed(&listed, commands, row, name, value))
					fail_msg("%.*s=%.*s is missing under '%s'", SPAN_ARGS(name),
						 SPAN_ARGS(value), from);
			}
		}
	}
}

static void each_word_of_ng_is_listed_under_its_fate(void **state)
{
	(void)state;
	check_ng("### Commands", "These commands are refused", true, NG_CARRIED_OUT);
	check_ng("These commands are refused", "\n#", true, NG_REFUSED);
	check_ng("### Words that are carried out", "\n#", false, NG_CARRIED_OUT);
	check_ng("### Words that are harmless", "\n#", false, NG_HARMLESS);
	check_ng("### Words that are warned of", "\n#", false, NG_WARNED);
	check_ng("### Words that are refused", "\n#", false, NG_REFUSED);
}

static void check_rtpproxy(const char *from, const char *to, bool refused)
{
	struct listed listed = list_words(from, to);
	size_t rows = 0;

	for (const struct rtpproxy_word *row = rtpproxy_words; row->command; row++) {
		const char letters[] = { row->command, row->modifier, '\0' };
		bool found = false;

		if (refused != (row->lacks != NULL))
			continue;
		for (size_t i = 0; i < listed.count; i++)
			found |= span_is_like(span_word(&(struct span){ listed.words[i].data,
									listed.words[i].length }),
					      letters);
		if (!found)
			fail_msg("%s is missing under '%s'", letters, from);
		rows++;
	}
	assert_int_equal(listed.count, rows);
}

static void each_word_of_rtpproxy_is_listed_under_its_fate(void **state)
{
	(void)state;
	check_rtpproxy("## rtpproxy", "These are refused by name", false);
	check_rtpproxy("These are refused by name", "An error is", true);
}

static int read_document(void **state)
{
	FILE *file = fopen("docs/protocols.md", "re");
	size_t length = file ? fread(document, 1, sizeof(document) - 1, file) : 0;

	(void)state;
	return !file || fclose(file) || !length;
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_word_of_ng_is_listed_under_its_fate),
		cmocka_unit_test(each_word_of_rtpproxy_is_listed_under_its_fate),
	};

	return cmocka_run_group_tests(tests, read_document, NULL);
}
