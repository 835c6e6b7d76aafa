/* SPDX-License-Identifier: BSD-2-Clause */
/* The payload formats of a connection. Packets pass unchanged, so two parties must share one. */
#pragma once

#include "sdp/line.h"
#include "sdp/sdp.h"

#define MGCP_FORMATS_MAX 16

struct mgcp_format {
	unsigned int type;
	struct span encoding;	/* "AMR/8000/1" */
	struct span parameters; /* of a=fmtp; may be empty */
};

struct mgcp_formats {
	size_t count;
	struct mgcp_format list[MGCP_FORMATS_MAX]; /* the most wanted first */
};

/* Leaves out a format whose encoding is unknown, whose text is not fit to store, or past the limit.
 */
void mgcp_formats_add(struct mgcp_formats *formats, struct mgcp_format format);

/* Reads a party's formats, and its a=ptime if it has one. */
void mgcp_formats_from_sdp(struct mgcp_formats *formats, const struct sdp_section *section,
			   unsigned int *ptime);

/* Gives each of the `names` of L: a: its type at the `other` connection, or else its usual one. */
void mgcp_formats_from_names(struct mgcp_formats *formats, struct span names,
			     const struct mgcp_formats *other);

/* Returns those of `ours` that `theirs` has too, or none if no speech could pass in them. */
struct mgcp_formats mgcp_formats_shared(const struct mgcp_formats *ours,
					const struct mgcp_formats *theirs);
