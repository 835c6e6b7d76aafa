/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A part is a block of memory that counts its holders, and that does not change while it has more
 * than one. So a copy of a struct that points to parts need not copy them, and equal parts can be
 * one. Parts belong to the loop's thread.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/cleanup.h"

#define PART_BLANK_SIZE 512

/* This stands for any small part that is all 0, and for the empty string. It takes no memory. */
extern const void *const part_blank;

/* Returns a part of under 1 MiB for the caller to fill, or NULL. */
void *part_new(size_t size);

/* These three also take NULL and part_blank. */
void part_hold(const void *part);
void part_drop(const void *part);
bool part_has_one_holder(const void *part);

#define auto_drop __attribute__((cleanup(cleanup_part)))

static inline void cleanup_part(void *pointer)
{
	part_drop(*(const void **)pointer);
}

/*
 * Exchanges a part for an equal one if that is at hand, or else returns it. The comparison leaves
 * out the first `own` bytes, which may hold one pointer into the part itself.
 */
const void *part_share(const void *part, size_t own);

/* In what follows, `holder` is the address of a pointer to a part. That pointer may be NULL. */

/* Replaces the part by a shared one of these bytes. After -ENOMEM it is as it was. */
int part_set(void *holder, const void *bytes, size_t size);

/* Replaces it by part_blank. */
void part_clear(void *holder);

/* Makes it the holder's alone, and returns it to be changed. That cannot fail if it was so. */
void *part_edit(void *holder, size_t size);
