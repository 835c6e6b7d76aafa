/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The observer watches calls and flows, and changes neither. What it learns is read through
 * quality.h, latches.h, findings.h, events.h, why.h and metrics.h.
 */
#pragma once

#include "forward/datapath.h"

struct calls;
struct observer;
struct store;

/* Open it before calls are restored, and close it before they are closed. `store` may be NULL. */
int observer_open(struct event_base *loop, struct datapath *datapath, struct calls *calls,
		  struct store *store, struct observer **observer, struct error *err);
void observer_close(struct observer *observer);
