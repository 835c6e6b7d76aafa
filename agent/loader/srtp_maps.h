/* SPDX-License-Identifier: BSD-2-Clause */
/* What SRTP pins: its contexts, and their session keys. */
#pragma once

#include "loader/pins.h"
#include "srtp/context.h"

/* Both arrays have `count` entries. `keys` is NULL where there is no XDP to give them to. */
struct srtp_table {
	struct srtp_context *contexts;
	struct srtp_fast_keys *keys;
	size_t count;
};

struct srtp_maps {
	struct srtp_table table;
	int contexts_fd; /* each descriptor is open if its array is mapped */
	int keys_fd;
};

/* Returns how many contexts a table of so many rows should have beside it. */
size_t srtp_contexts_needed(size_t rows);

/* Maps the arrays that the last agent left, or makes new ones. It pins nothing yet. */
int srtp_maps_open(const struct pins *pins, size_t rows, struct srtp_maps *maps, struct error *err);
void srtp_maps_close(struct srtp_maps *maps);

/* Makes whichever pins are missing or another's, and adds them to `*count`. */
int srtp_maps_pin(const struct pins *pins, const struct srtp_maps *maps, unsigned int *count,
		  struct error *err);
