/* SPDX-License-Identifier: BSD-2-Clause */
/* Which m= section stands for which stream of the call, and which of them share a bundle. */
#pragma once

#include "sdp/line.h"
#include "sdp/sdp.h"

/* Works out each stream's bundle from the a=group lines. Fails if they name too many streams. */
int layout_read_bundles(struct sdp *sdp, struct error *err);

/* Writes an a=group line without the streams that were taken out, or not at all if none is left. */
void layout_put_group(struct writer *out, const struct sdp *sdp, const struct line *line);
