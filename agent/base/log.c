/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/cleanup.h"
#include "base/text.h"

#define LINE_MAX_BYTES 2048
#define SELDOM	       (10 * SECOND)

int log_level = LOG_INFO;

static __u64 dropped, dropped_and_reported;
static bool line_was_cut;
static bool never_waits; /* a plain write() to standard error will do */

/* The journal stamps lines itself, and takes their level from a "<N>" in front. */
static bool stderr_is_journal(void)
{
	const char *stream = getenv("JOURNAL_STREAM");
	char ours[48];
	struct stat st;

	if (!stream || fstat(STDERR_FILENO, &st))
		return false;
	snprintf(ours, sizeof(ours), "%lu:%lu", (unsigned long)st.st_dev, (unsigned long)st.st_ino);
	return strcmp(stream, ours) == 0;
}

static size_t write_prefix(char *line, size_t size, int level)
{
	static int journal = -1;
	const char *label = level <= LOG_ERR ? "error: " : level == LOG_WARNING ? "warning: " : "";
	__u64 now = clock_read(CLOCK_REALTIME);
	time_t seconds = (time_t)(now / SECOND);
	struct tm utc;
	size_t length;

	if (journal < 0)
		journal = stderr_is_journal();
	if (journal)
		return (size_t)snprintf(line, size, "<%d>%s", level, label);
	length = strftime(line, size, "%FT%T", gmtime_r(&seconds, &utc));
	return length + (size_t)snprintf(line + length, size - length, ".%03lluZ %s",
					 now % SECOND / MILLISECOND, label);
}

/* O_NONBLOCK on the inherited descriptor would also reach the shell that shares it. */
void log_never_wait(void)
{
	auto_close int own = -1;
	struct stat st;

	if (fstat(STDERR_FILENO, &st))
		st.st_mode = 0;
	if (S_ISFIFO(st.st_mode) || isatty(STDERR_FILENO))
		own = open("/proc/self/fd/2", O_WRONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	never_waits = S_ISREG(st.st_mode) || (own >= 0 && dup2(own, STDERR_FILENO) >= 0);
}

/* The poll covers a pipe or terminal of another user, which log_never_wait() cannot open. */
static ssize_t write_now(const char *bytes, size_t length)
{
	struct pollfd room = { .fd = STDERR_FILENO, .events = POLLOUT };
	ssize_t sent;

	if (never_waits)
		return write(STDERR_FILENO, bytes, length);
	sent = send(STDERR_FILENO, bytes, length, MSG_DONTWAIT | MSG_NOSIGNAL);
	if (sent >= 0 || errno != ENOTSOCK)
		return sent;
	return poll(&room, 1, 0) > 0 ? write(STDERR_FILENO, bytes, length) : -1;
}

static bool write_line(int level, const char *message)
{
	char line[LINE_MAX_BYTES];
	size_t length = 0;
	ssize_t written;

	if (line_was_cut)
		line[length++] = '\n';
	length += write_prefix(line + length, sizeof(line) - length, level);
	length += text_escape(line + length, sizeof(line) - length, span_of(message));
	line[length++] = '\n';
	written = write_now(line, length);
	if (written > 0)
		line_was_cut = line[written - 1] != '\n';
	/* If only the line feed is missing, the next line brings it. */
	return written >= (ssize_t)length - 1;
}

void log_write(int level, const char *format, ...)
{
	char message[LINE_MAX_BYTES], gap[128];
	int saved_errno = errno;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);

	if (dropped > dropped_and_reported) {
		snprintf(gap, sizeof(gap), "standard error was full; log lines dropped: %llu",
			 dropped - dropped_and_reported);
		if (write_line(LOG_WARNING, gap))
			dropped_and_reported = dropped;
	}
	if (dropped > dropped_and_reported || !write_line(level, message))
		dropped++;
	errno = saved_errno;
}

__u64 log_dropped_count(void)
{
	return dropped;
}

bool log_is_due(__u64 *last)
{
	__u64 now = clock_coarse();

	if (*last && now - *last < SELDOM)
		return false;
	*last = now;
	return true;
}
