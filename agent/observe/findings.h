/* SPDX-License-Identifier: BSD-2-Clause */
/* When the finding of each of a call's parties changed, since this agent started. */
#pragma once

#include "observe/why.h"

struct finding_change {
	__u64 time; /* CLOCK_MONOTONIC; of the check that saw it */
	const struct why_finding *finding;
	__u16 leg;
};

struct finding_history {
	const struct finding_change *changes; /* oldest first; good until the loop runs again */
	size_t count;
	size_t omitted;
};

struct finding_history findings_read(const struct call *call);
