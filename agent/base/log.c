/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"

#define LINE_MAX_BYTES 2048
#define SELDOM	       (10 * SECOND)

int log_level = LOG_INFO;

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

void log_write(int level, const char *format, ...)
{
	char message[LINE_MAX_BYTES], line[LINE_MAX_BYTES];
	int saved_errno = errno;
	va_list arguments;
	size_t length;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);

	length = write_prefix(line, sizeof(line), level);
	length += text_escape(line + length, sizeof(line) - length, span_of(message));
	line[length++] = '\n';
	/* A log that cannot be written has nowhere to say so. */
	(void)!write(STDERR_FILENO, line, length);
	errno = saved_errno;
}

bool log_is_due(__u64 *last)
{
	__u64 now = clock_coarse();

	if (*last && now - *last < SELDOM)
		return false;
	*last = now;
	return true;
}
