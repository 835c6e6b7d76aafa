/* SPDX-License-Identifier: BSD-2-Clause */
/* The edits that a script asks for by an attribute's text. They work on what the relay wrote. */
#pragma once

#include "sdp/line.h"
#include "sdp/sdp.h"

/*
 * Edits the lines from `start` to the end of `out`, which are of one section. `type` is its media
 * type, and is empty for the session. Unless `ptime` is 0, it becomes the section's a=ptime.
 */
void attributes_edit(struct writer *out, size_t start, struct span type,
		     const struct sdp_edits *edits, unsigned int ptime);
