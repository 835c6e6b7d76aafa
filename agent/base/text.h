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
