/* SPDX-License-Identifier: BSD-2-Clause */
/* What happens to calls, told to subscribers as it happens. */
#pragma once

#include "observe/observe.h"

struct call;
struct leg;
struct why_finding;

#define SILENT_AFTER (5 * SECOND) /* for a leg with no time of its own */

enum observation_type {
	OBSERVED_LATCHED,
	OBSERVED_MOVED,	  /* to another source; or, with CAUSE_DROPPED, to none */
	OBSERVED_REFUSED, /* once in ten seconds, for the same flow and source */
	OBSERVED_SILENT,  /* for the leg's silent_s, by a party that should send; told once */
	OBSERVED_RESUMED, /* by a party that was told of as silent */
	OBSERVED_DTMF,	  /* once for each key pressed; never to be logged or stored */
	OBSERVED_TIMEOUT, /* OBSERVED_ENDED follows */
	OBSERVED_ENDED,	  /* the call is still whole, and its figures are final */
};

/* An observation is good only during on_event(). */
struct observation {
	enum observation_type type;
	__u64 time; /* CLOCK_MONOTONIC */
	const struct call *call;

	/* These are NULL, NO_FLOW and not set for TIMEOUT and ENDED. */
	const struct leg *party;
	flow_id flow;
	struct endpoint local;

	struct endpoint
		source; /* LATCHED, MOVED, REFUSED, DTMF; SILENT and RESUMED if there is a latch */
	struct endpoint previous;	   /* MOVED, if known */
	enum rank rank;			   /* LATCHED, MOVED */
	enum latch_cause cause;		   /* LATCHED, MOVED */
	enum reason reason;		   /* REFUSED */
	char digit;			   /* DTMF */
	__u32 duration_ms;		   /* DTMF */
	const char *ending;		   /* TIMEOUT, ENDED: a word for why */
	const struct why_finding *finding; /* TIMEOUT, ENDED: what why_call() gives */
};

/* on_event() may unsubscribe its own subscriber, and must change no call. */
struct subscriber {
	void (*on_event)(void *context, const struct observation *event);
	void *context;
	struct subscriber *next;
};

void events_subscribe(struct observer *observer, struct subscriber *subscriber);
void events_unsubscribe(struct observer *observer, struct subscriber *subscriber);

const char *observation_name(enum observation_type type);
