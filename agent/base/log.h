/* SPDX-License-Identifier: BSD-2-Clause */
/* Lines on standard error, at syslog's levels. Whatever a line holds, it stays one line of text. */
#pragma once

#include <stdbool.h>
#include <syslog.h>

#include "portable.h"

extern int log_level;

void log_write(int level, const char *format, ...) __attribute__((format(printf, 2, 3)));

/*
 * A line that standard error has no room for is dropped and counted, and the next line that fits
 * reports the count. A daemon calls log_never_wait() first, so that no write can block.
 */
void log_never_wait(void);
__u64 log_dropped_count(void);

/* The arguments are not evaluated for a line that would not be shown. */
#define log_at(level, ...) ((level) <= log_level ? log_write(level, __VA_ARGS__) : (void)0)
#define log_error(...)	   log_at(LOG_ERR, __VA_ARGS__)
#define log_warning(...)   log_at(LOG_WARNING, __VA_ARGS__)
#define log_notice(...)	   log_at(LOG_NOTICE, __VA_ARGS__)
#define log_info(...)	   log_at(LOG_INFO, __VA_ARGS__)
#define log_debug(...)	   log_at(LOG_DEBUG, __VA_ARGS__)

bool log_is_due(__u64 *last);

/* Logs once in ten seconds from each place, since a stranger or a busy hour can repeat it. */
#define log_seldom(level, ...)                      \
	do {                                        \
		static __u64 last_;                 \
		if (log_is_due(&last_))             \
			log_at(level, __VA_ARGS__); \
	} while (0)
