/* SPDX-License-Identifier: BSD-2-Clause */
/* The relay's figures in Prometheus's text format, and its health. */
#pragma once

#include "observe/observe.h"

struct evbuffer;

enum control_protocol {
	CONTROL_NG,
	CONTROL_RTPPROXY,
	CONTROL_API,
	CONTROL_PROTOCOL_COUNT
};

/*
 * Counts a request that has been answered. `command` becomes a label, so it is a string constant
 * and never text from the wire; NULL stands for one that was not understood. `began` is the
 * clock_precise() of its arrival. Does nothing if `observer` is NULL.
 */
void metrics_count_request(struct observer *observer, enum control_protocol protocol,
			   const char *command, bool failed, __u64 began);

int metrics_write(struct observer *observer, struct evbuffer *out);

/* Could the relay take a call now? If not, `err` says why. */
int health_check(const struct observer *observer, struct error *err);
