/* SPDX-License-Identifier: BSD-2-Clause */
#pragma once

#include <event2/event.h>
#include <stdbool.h>

/* Has the loop wait for an event, with no timeout, or stop waiting for it. */
static inline void watch_event(struct event *event, bool on)
{
	if (on)
		event_add(event, NULL);
	else
		event_del(event);
}
