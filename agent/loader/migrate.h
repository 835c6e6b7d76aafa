/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Moves live flows into a new table: from an earlier version, or when the addresses have changed or
 * the ports have outgrown the old table.
 *
 * The last agent's program goes on forwarding by the old table until this agent's replaces it. So
 * the rows are copied at the start, and what that program has counted and latched since then is
 * brought over just before the swap, and once more after it.
 */
#pragma once

#include "loader/pinned_table.h"

struct migration;

/* Fills the empty table `to`, and takes `from` over. Rows of today's version keep their numbers. */
int migration_begin(struct pinned_table *from, const struct pinned_table *to,
		    struct migration **migration);

/* Brings over what has changed in the old table since the last look. */
void migration_catch_up(struct migration *migration);

void migration_close(struct migration *migration);
