/* SPDX-License-Identifier: BSD-2-Clause */
/* Standard error stops taking lines. A write that waited would be ended by the alarm. */
#include <fcntl.h>
#include <pty.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/log.h"

#define LINES 2000

static char text[1 << 20];

/* Reads until the text holds `end`, logging it again and again until there is room for it. */
static void read_until(int reader, const char *end)
{
	size_t length = 0;

	text[0] = '\0';
	while (!strstr(text, end)) {
		ssize_t got = read(reader, text + length, sizeof(text) - length - 1);

		if (got > 0)
			text[length += (size_t)got] = '\0';
		else
			log_error("%s", end);
	}
}

static void overfill(int reader, int writer, bool reopens)
{
	int original = dup(STDERR_FILENO);
	__u64 before = log_dropped_count(), dropped, whole = 0;

	/* The log forgets what it found out about the last case's standard error. */
	close(STDERR_FILENO);
	log_never_wait();

	fcntl(reader, F_SETFL, O_NONBLOCK);
	dup2(writer, STDERR_FILENO);
	alarm(60);
	if (reopens)
		log_never_wait();
	for (int i = 0; i < LINES; i++)
		log_error("%0500d.", i);
	dropped = log_dropped_count() - before;
	read_until(reader, "the end");
	alarm(0);
	dup2(original, STDERR_FILENO);

	for (const char *at = text; (at = strchr(at + 1, '.'));)
		whole += at[1] == '\n' || at[1] == '\r';
	assert_true(dropped > 0);
	assert_int_equal(whole + dropped, LINES);
	assert_non_null(strstr(text, "warning: standard error was full; log lines dropped: "));
	assert_false(fcntl(writer, F_GETFL) & O_NONBLOCK);
	close(original);
	close(reader);
	close(writer);
}

static void a_full_pipe_of_any_user(void **state)
{
	int ends[2];

	(void)state;
	for (int ours = 0; ours < 2; ours++) {
		assert_int_equal(pipe(ends), 0);
		overfill(ends[0], ends[1], ours);
	}
}

static void a_stalled_journal(void **state)
{
	int ends[2];

	(void)state;
	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
	overfill(ends[0], ends[1], true);
}

static void a_terminal_that_nobody_reads(void **state)
{
	int screen, terminal;

	(void)state;
	assert_int_equal(openpty(&screen, &terminal, NULL, NULL, NULL), 0);
	overfill(screen, terminal, true);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_full_pipe_of_any_user),
		cmocka_unit_test(a_stalled_journal),
		cmocka_unit_test(a_terminal_that_nobody_reads),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
