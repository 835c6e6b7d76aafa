/* SPDX-License-Identifier: BSD-2-Clause */
/* The control requests that were refused, or not wholly carried out. A proxy seldom shows either.
 */
#pragma once

#include "base/span.h"
#include "portable.h"

#define REFUSALS_KEPT 512

struct observer;

/* All 0 at first. */
struct refusals {
	__u64 refused;
	__u64 warned;
	__u64 period_began;
	unsigned int lines[2]; /* logged in this period: of other refusals, and of shortages */
	unsigned int unlogged;
	struct {
		uint64_t call_id; /* a digest */
		char reason[248];
	} latest[REFUSALS_KEPT];
};

/*
 * Counts and logs a refusal, and keeps its reason. `what` begins the line, as in "ng: refused offer
 * from 192.0.2.1". Shortages have lines of their own, so that mistakes cannot crowd them out.
 */
void refusals_add(struct observer *observer, const char *what, struct span call_id,
		  const char *reason, bool is_shortage);
void refusals_count_warning(struct observer *observer);

/* Returns the reason for the latest refusal with this call-id, or NULL if none is kept. */
const char *refusals_find(const struct observer *observer, struct span call_id);

const struct refusals *refusals_of(const struct observer *observer);
