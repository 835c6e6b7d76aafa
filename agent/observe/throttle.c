/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/throttle.h"

enum throttle_verdict throttle_ask(struct throttle *throttle, const struct ip *source,
				   unsigned int lines, __u64 now)
{
	size_t used = 0, vacant = 0;

	for (size_t i = 0; i < THROTTLE_LINES; i++) {
		if (throttle->named[i].until <= now)
			vacant = i;
		else if (ip_equal(&throttle->named[i].source, source))
			return THROTTLE_REPEAT;
		else
			used++;
	}
	if (used >= lines || used == THROTTLE_LINES)
		return THROTTLE_FULL;
	throttle->named[vacant].source = *source;
	throttle->named[vacant].until = now + THROTTLE_PERIOD;
	return THROTTLE_LOG;
}
