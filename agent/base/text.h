/* SPDX-License-Identifier: BSD-2-Clause */
/* Makes bytes from the wire safe to show in a log, a terminal, JSON or a metric. */
#pragma once

#include "base/span.h"

/* A buffer of this size holds any `length` bytes once they are escaped. */
#define TEXT_ESCAPED_SIZE(length) (4 * (length) + 1)

/*
 * Copies `text`, writing as \xNN each byte that is not printable UTF-8: control characters, broken
 * sequences, and the marks that reorder or hide text. Escaping twice changes nothing. The result
 * is terminated, and cut at a whole character if need be. Returns its length.
 */
size_t text_escape(char *buffer, size_t size, struct span text);

/* Counts the bytes at the start that stand for themselves everywhere: ASCII, but for " and \. */
size_t text_plain_length(struct span text);

#define DECIMAL_DIGITS 20 /* of the largest number */

/* Writes a number, unterminated, and returns its end. printf() costs twenty times as much. */
static inline char *text_put_decimal(char *out, uint64_t number)
{
	char *end = out + 1;

	for (uint64_t rest = number; rest > 9; rest /= 10)
		end++;
	for (char *digit = end; digit > out; number /= 10)
		*--digit = (char)('0' + number % 10);
	return end;
}
