/* SPDX-License-Identifier: BSD-2-Clause */
/* What becomes of a call when Redis has said what it holds of it. replica.h has the rules. */
#pragma once

#include "store/replica.h"

/* This is what Redis holds of one call. */
struct reading {
	const char *key;
	struct span record; /* `data` is NULL if the key is missing */
	struct tombstone tombstone;
	bool deleted; /* a node that writes no tombstones has just announced the key */
};

/* Fails if Redis has a record that cannot become a call here. The call that we have then stays. */
int merge(struct cluster *cluster, const struct reading *reading, struct error *err);
