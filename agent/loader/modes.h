/* SPDX-License-Identifier: BSD-2-Clause */
/* Gives each device that has a relay address its link, its filter or both, and says what came of
 * it. */
#pragma once

#include "loader/choice.h"
#include "loader/programs.h"

struct modes {
	struct situation situation;
	struct programs *programs;
	/* These are the distinct devices that XDP can work on, as last seen. */
	__u32 ifindexes[MAX_ADDRESSES];
	/* This is what trying native mode showed. It is not tried again on the same devices. */
	struct error native_failure;
	struct address_mode addresses[MAX_ADDRESSES];
};

/* Loads the programs, and finds what is certain to make modes_apply() fail. It changes no device.
 */
int modes_prepare(const struct modes *modes, struct error *err);

/* Does all that it can, and returns the first failure. That device is left to the socket path. */
int modes_apply(struct modes *modes, struct error *err);
