/* SPDX-License-Identifier: BSD-2-Clause */
/* How the wall clock stands to the monotonic one, by which the agent keeps all its times. */
#pragma once

#include "portable.h"

/* Returns when CLOCK_MONOTONIC was 0, in nanoseconds since 1970. Setting the clock changes it. */
__s64 wall_epoch(void);
