/* SPDX-License-Identifier: BSD-2-Clause */
/* What happens to calls, told to subscribers as it happens. */
#pragma once

#include "observe/observe.h"

struct call;
struct party;

#define SILENCE (5 * SECOND)

enum call_event_type {
	CALL_LATCHED,
	CALL_MOVED,   /* the latch went to another source; or, with CAUSE_DROPPED, to none */
	CALL_REFUSED, /* once in ten seconds for a flow, while the source stays the same */
	CALL_SILENT, /* a party that should be sending has not for SILENCE; once for each silence */
	CALL_TIMEOUT, /* CALL_ENDED follows */
	CALL_ENDED,   /* the call is still whole: flow_report() and quality_read() are final */
};

/* Good only during on_event(). */
struct call_event {
	enum call_event_type type;
	__u64 time; /* CLOCK_MONOTONIC */
	const struct call *call;

	/* NULL, NO_FLOW and not set for TIMEOUT and ENDED. */
	const struct party *party;
	flow_id flow;
	struct endpoint local;

	struct endpoint source;	  /* LATCHED, MOVED, REFUSED; SILENT if there is a latch */
	struct endpoint previous; /* MOVED, if known */
	enum rank rank;		  /* LATCHED, MOVED */
	enum latch_cause cause;	  /* LATCHED, MOVED */
	enum reason reason;	  /* REFUSED */
	const char *ending;	  /* TIMEOUT, ENDED: a word for why */
};

/* on_event() may unsubscribe its own subscriber, and must change no call. */
struct subscriber {
	void (*on_event)(void *context, const struct call_event *event);
	void *context;
	struct subscriber *next;
};

void events_subscribe(struct observer *observer, struct subscriber *subscriber);
void events_unsubscribe(struct observer *observer, struct subscriber *subscriber);

const char *call_event_name(enum call_event_type type);
