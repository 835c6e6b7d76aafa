/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A text, told as stretches of a model and the bytes between them. A general compressor would take
 * longer to set up than this takes in all. A delta never leaves the process.
 */
#pragma once

#include "base/span.h"

/* The most that the delta of so long a text can take. */
#define DELTA_ROOM(length) ((length) + ((length) / 255 + 1) * 4)

/* Returns the length of the delta. Only the first 64 KiB of the model are used. */
size_t delta_make(struct span model, struct span text, char *delta);

/* Returns the text, in `buffer`, which must have room for it. With another model it is wrong. */
struct span delta_apply(struct span model, struct span delta, char *buffer);
