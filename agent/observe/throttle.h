/* SPDX-License-Identifier: BSD-2-Clause */
/* Decides which refused sources get a line in the log. Bounding the lines bounds the memory. */
#pragma once

#include "address.h"

#define THROTTLE_PERIOD (10 * SECOND)
#define THROTTLE_LINES	20

/* A throttle is all zeroes at first. */
struct throttle {
	struct {
		struct ip source;
		__u64 until;
	} named[THROTTLE_LINES];
};

enum throttle_verdict {
	THROTTLE_LOG,
	THROTTLE_REPEAT, /* the source has had its line */
	THROTTLE_FULL,	 /* `lines` others have had theirs */
};

/* With fewer `lines` than THROTTLE_LINES, a lesser matter leaves room for greater ones. */
enum throttle_verdict throttle_ask(struct throttle *throttle, const struct ip *source,
				   unsigned int lines, __u64 now);
