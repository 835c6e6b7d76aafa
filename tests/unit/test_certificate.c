/* SPDX-License-Identifier: BSD-2-Clause */
/* Fingerprints as SDP writes them, and the certificate that is kept in the run directory. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "crypto/certificate.h"

/* The digests of "abc", from FIPS 180. */
#define SHA1 "sha-1 A9:99:3E:36:47:06:81:6A:BA:3E:25:71:78:50:C2:6C:9C:D0:D8:9D"
#define SHA256_TAIL                                                                             \
	":78:16:BF:8F:01:CF:EA:41:41:40:DE:5D:AE:22:23:B0:03:61:A3:96:17:7A:9C:B4:10:FF:61:F2:" \
	"00:15:AD"
#define SHA256 "sha-256 BA" SHA256_TAIL
#define OTHER  "sha-256 00" SHA256_TAIL

static void fingerprints_are_written_and_read(void **state)
{
	struct fingerprint made = fingerprint_of(FINGERPRINT_SHA256, (const __u8 *)"abc", 3), read;

	(void)state;
	assert_string_equal(fingerprint_format(&made).text, SHA256);
	assert_int_equal(fingerprint_parse(SPAN(" SHA-256  ba" SHA256_TAIL " \r"), &read), 0);
	assert_memory_equal(&read, &made, sizeof(made));
	for (int hash = FINGERPRINT_SHA1; hash <= FINGERPRINT_SHA512; hash++) {
		made = fingerprint_of(hash, (const __u8 *)"abc", 3);
		assert_int_equal(fingerprint_parse(span_of(fingerprint_format(&made).text), &read),
				 0);
		assert_memory_equal(&read, &made, sizeof(made));
	}
	assert_int_equal(fingerprint_parse(SPAN("md5 00:11"), &read), -ENOTSUP);
	assert_int_equal(fingerprint_parse(SPAN("none"), &read), -ENOTSUP);
	assert_int_equal(fingerprint_parse(SPAN("sha-256"), &read), -EINVAL);
	assert_int_equal(fingerprint_parse(SPAN(SHA256 ":00"), &read), -EINVAL);
	assert_int_equal(fingerprint_parse(SPAN("sha-256 XY" SHA256_TAIL), &read), -EINVAL);
}

static void only_the_strongest_hash_counts(void **state)
{
	struct fingerprints set = { 0 }, reversed = { 0 }, single = { 0 };
	const char *const lines[] = { SHA1, SHA256, SHA256, OTHER, SHA1 };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(lines); i++) {
		assert_int_equal(fingerprints_add(&set, span_of(lines[i])), 0);
		fingerprints_add(&reversed, span_of(lines[ARRAY_SIZE(lines) - 1 - i]));
	}
	fingerprints_add(&single, SPAN(SHA256));
	assert_int_equal(set.count, 2);
	assert_true(fingerprints_equal(&set, &reversed));
	assert_false(fingerprints_equal(&single, &set));
	assert_false(fingerprints_equal(&set, &single));
}

static void the_certificate_is_kept_and_a_damaged_one_replaced(void **state)
{
	char directory[] = "/tmp/latchd-certificate-XXXXXX", path[64];
	struct certificate first, second;
	struct stat status;

	(void)state;
	assert_non_null(mkdtemp(directory));
	snprintf(path, sizeof(path), "%s/dtls.pem", directory);
	assert_int_equal(certificate_load(directory, &first, NULL), 0);
	assert_int_equal(certificate_load(directory, &second, NULL), 0);
	assert_memory_equal(&first, &second, sizeof(first));
	assert_int_equal(stat(path, &status), 0);
	assert_int_equal(status.st_mode & 0777, 0600);

	assert_int_equal(truncate(path, status.st_size - 60), 0);
	assert_int_equal(certificate_load(directory, &second, NULL), 0);
	assert_memory_not_equal(first.der, second.der, first.der_length);
	assert_int_equal(certificate_load(directory, &first, NULL), 0);
	assert_memory_equal(&first, &second, sizeof(first));
	assert_int_equal(unlink(path) || rmdir(directory), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(fingerprints_are_written_and_read),
		cmocka_unit_test(only_the_strongest_hash_counts),
		cmocka_unit_test(the_certificate_is_kept_and_a_damaged_one_replaced),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
