/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/wall.h"

/* The coarse clocks tick together, so two readings within one tick differ by exactly the epoch. */
__s64 wall_epoch(void)
{
	__u64 monotonic, wall;

	do {
		monotonic = clock_coarse();
		wall = clock_read(CLOCK_REALTIME_COARSE);
	} while (clock_coarse() != monotonic);
	return (__s64)(wall - monotonic);
}
