/* SPDX-License-Identifier: BSD-2-Clause */
/* The relay's figures in Prometheus's text format, and its health. */
#pragma once

#include "observe/observe.h"

struct evbuffer;

/*
 * Counts a request that has been answered. `protocol` and `command` become labels, so they are
 * string constants and never text from the wire; a NULL command is one that was not understood.
 * `began` is the clock_precise() of its arrival. Does nothing if `observer` is NULL.
 */
void metrics_count_request(struct observer *observer, const char *protocol, const char *command,
			   bool failed, __u64 began);

int metrics_write(struct observer *observer, struct evbuffer *out);

/* Could the relay take a call now? If not, `err` says why. */
int health_check(const struct observer *observer, struct error *err);
