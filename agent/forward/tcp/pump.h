/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * One direction of two spliced connections. The bytes never enter the agent, and no more are read
 * until the last have been sent, so a slow reader slows the writer, and memory stays bounded.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct event_base;
struct pump;

enum pump_state {
	PUMP_RUNNING,
	PUMP_FINISHED,	    /* the source half-closed, and the sink has been given all */
	PUMP_SOURCE_FAILED, /* it was reset or timed out; the sink has been given all there was */
	PUMP_SINK_FAILED,
};

/* This is called after each turn, with what was read from the source. It may close the pump. */
typedef void pump_report(void *context, size_t bytes);

/* The pump begins paused. The sockets are non-blocking, and stay the caller's. NULL sets errno. */
struct pump *pump_open(struct event_base *loop, int source, int sink, pump_report *report,
		       void *context);
void pump_close(struct pump *pump);

/* A stream cannot skip bytes, so those of a paused source wait in its socket. */
void pump_pause(struct pump *pump, bool paused);

enum pump_state pump_state(const struct pump *pump);

/* Has the source sent bytes that the sink is yet to be given? */
bool pump_has_backlog(const struct pump *pump);
