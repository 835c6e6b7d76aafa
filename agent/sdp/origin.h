/* SPDX-License-Identifier: BSD-2-Clause */
/* The o= and s= lines, which the `replace` options keep steady when the sender changes. */
#pragma once

#include "sdp/line.h"

struct origin {
	unsigned int replace;
	struct origin_memory memory;
	/* Where the version goes. It is written last, since it may depend on all that follows. */
	size_t version_at;
	struct span version;
};

void origin_write(struct origin *origin, struct writer *out, const struct line *line,
		  const struct ip *address);
void origin_write_name(struct origin *origin, struct writer *out, const struct line *line);

/* Once the rest of the SDP is written. */
void origin_finish(struct origin *origin, struct writer *out);
