/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The observer watches calls and flows, and changes neither. What it learns is read through
 * quality.h, latches.h, findings.h, events.h, why.h and metrics.h.
 */
#pragma once

#include "forward/datapath.h"

struct calls;
struct history;
struct homer;
struct observer;
struct store;

/* These are the parts whose figures the observer publishes. Any of them may be NULL. */
struct outlets {
	struct store *store;
	struct history *history;
	struct homer *homer;
};

/* Open it before calls are restored, and close it before they are closed. */
int observer_open(struct event_base *loop, struct datapath *datapath, struct calls *calls,
		  const struct outlets *outlets, struct observer **observer, struct error *err);
void observer_close(struct observer *observer);
