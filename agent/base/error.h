/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The one error convention: a function returns 0 or a negative errno. Where a person must be told
 * why, it also fills a struct error with the thing, the cause and the fix.
 */
#pragma once

#include <errno.h>

struct error {
	char text[512];
};

/* `err` may be NULL. The format may use %m, and `err->text` may be one of its arguments. */
void error_format(struct error *err, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Adds a clause to those in `err`, which may be NULL, unless it is there already or does not fit.
 */
void error_append(struct error *err, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Fills `err` and yields `code`, which is read first: `return error_set(err, -errno, ...)`. */
#define error_set(err, code, ...)               \
	({                                      \
		int code_ = (code);             \
		error_format(err, __VA_ARGS__); \
		code_;                          \
	})

#define error_no_memory(err) error_set(err, -ENOMEM, "out of memory")
