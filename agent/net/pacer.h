/* SPDX-License-Identifier: BSD-2-Clause */
/* Work that is asked for often, and done once: at once if it is rare, else every `gap`. */
#pragma once

#include "portable.h"

struct event_base;

struct pacer {
	struct event *timer;
	__u64 gap;
	__u64 last;
	void (*work)(void *context);
	void *context;
};

int pacer_open(struct pacer *pacer, struct event_base *loop, __u64 gap, void (*work)(void *context),
	       void *context);
void pacer_close(struct pacer *pacer);

/* The work runs from the event loop, after whatever input is waiting. */
void pacer_ask(struct pacer *pacer);
