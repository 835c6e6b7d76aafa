/* SPDX-License-Identifier: BSD-2-Clause */
/* Times as people type them. */
#pragma once

#include <time.h>

#define MOMENT_FORMS "90m, 14:05 or '2026-03-01 14:05'"

/*
 * Reads a span back from `now` (90s, 15m, 2h, 1d, 1h30m), a time of day (the last that there was),
 * a date with or without a time, or seconds since 1970. Times are local unless a zone follows.
 * Returns 0 or -EINVAL.
 */
int moment_parse(const char *text, time_t now, double *seconds);
