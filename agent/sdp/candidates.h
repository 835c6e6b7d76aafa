/* SPDX-License-Identifier: BSD-2-Clause */
/* The ICE lines of a stream: the relay's own as an agent, or one candidate beside the party's. */
#pragma once

#include "sdp/line.h"

/* Does one of the party's lines pass, where the relay adds a candidate of this kind? */
bool candidates_keep_line(const struct line *line, enum candidate candidate);

/* `address` is NULL for a stream that has no port of its own. */
void candidates_put(struct writer *out, const struct plan *plan, const struct stream *stream,
		    const struct ip *address);
