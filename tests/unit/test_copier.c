/* SPDX-License-Identifier: BSD-2-Clause */
/* A request to record is refused unless the recording can begin. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "call_sdp.h"
#include "copy/copier.h"

static void set_stack_size(size_t size)
{
	pthread_attr_t attributes;

	assert_int_equal(pthread_attr_init(&attributes), 0);
	assert_int_equal(pthread_attr_setstacksize(&attributes, size), 0);
	assert_int_equal(pthread_setattr_default_np(&attributes), 0);
	pthread_attr_destroy(&attributes);
}

TEST(no_recording_is_promised_without_a_thread_to_write_it)
{
	static const char *const folders[] = { "pcaps", "metadata", "" };
	char directory[] = "/tmp/latchd-copier-XXXXXX", path[64];
	struct copier *copier;

	assert_non_null(mkdtemp(directory));
	assert_int_equal(copier_open(bench.loop, bench.calls, directory, &copier, &bench.err), 0);
	set_stack_size(SIZE_MAX / 2);

	int refusal = copier_check(copier, &bench.err);

	set_stack_size(8 << 20);

	int later = copier_check(copier, NULL);

	copier_close(copier);
	for (size_t i = 0; i < ARRAY_SIZE(folders); i++) {
		snprintf(path, sizeof(path), "%s/%s", directory, folders[i]);
		assert_int_equal(rmdir(path), 0);
	}
	assert_int_equal(refusal, -CALL_INVALID);
	assert_non_null(strstr(bench.err.text, "cannot start"));
	assert_int_equal(later, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(no_recording_is_promised_without_a_thread_to_write_it),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
