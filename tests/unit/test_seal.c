/* SPDX-License-Identifier: BSD-2-Clause */
/* Sealed records: their stored form, and what is refused. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/cleanup.h"
#include "store/seal.h"

#define NAME   "latchd/192.0.2.1/call"
#define RECORD "the record"

/* RECORD under the secret "secret", made apart from latchd by the description in seal.h. */
static const char version_1[] = "latchd-sealed 1\n"
				"012345678901234567890123"
				"\x69\xf3\x41\xad\x05\x9c\x80\x64\x7f\x80"
				"\x05\xdb\x63\x7b\xee\xf6\xb3\x4c\xde\x7f\x25\xeb\x6b\x82\xd9\x46";

static int try_to_open(const struct seal *seal, const char *name, struct span bytes)
{
	auto_free char *buffer = NULL;
	int rc = unseal_record(seal, name, &bytes, &buffer, NULL);

	assert_true(rc || span_is(bytes, RECORD));
	return rc;
}

static void opens_only_whole_under_its_own_secret_and_name(void **state)
{
	struct span stored = { version_1, sizeof(version_1) - 1 };
	struct seal right, wrong, none;

	(void)state;
	assert_false(seal_init(&right, "secret") || seal_init(&wrong, "Secret") ||
		     seal_init(&none, NULL));
	assert_int_equal(try_to_open(&right, NAME, stored), 0);
	assert_int_equal(try_to_open(&wrong, NAME, stored), -ENOKEY);
	assert_int_equal(try_to_open(&none, NAME, stored), -ENOKEY);
	assert_int_equal(try_to_open(&right, NAME "2", stored), -ENOKEY);
	assert_int_equal(try_to_open(&right, NAME, SPAN("latchd-sealed 2\n")), -EPROTO);
	for (size_t i = 0; i < stored.length; i++) {
		char changed[sizeof(version_1)];

		memcpy(changed, version_1, sizeof(changed));
		changed[i] ^= 0x20;
		assert_true(try_to_open(&right, NAME, (struct span){ changed, stored.length }));
		assert_true(try_to_open(&right, NAME, (struct span){ version_1, i }));
	}
}

static void never_seals_twice_alike(void **state)
{
	auto_free char *first_buffer = NULL, *second_buffer = NULL;
	struct span first = SPAN(RECORD), second = first;
	struct seal seal;

	(void)state;
	assert_false(seal_init(&seal, "secret") ||
		     seal_record(&seal, NAME, &first, &first_buffer) ||
		     seal_record(&seal, NAME, &second, &second_buffer));
	assert_true(is_sealed(first) && !is_sealed(SPAN(RECORD)));
	assert_memory_not_equal(first.data + 40, second.data + 40, strlen(RECORD));
	assert_int_equal(try_to_open(&seal, NAME, first), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(opens_only_whole_under_its_own_secret_and_name),
		cmocka_unit_test(never_seals_twice_alike),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
