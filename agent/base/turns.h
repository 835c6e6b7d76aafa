/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Shares the loop among many jobs that may fall due together. They run in the order in which they
 * asked, for about a millisecond between one poll of the sockets and the next. libevent's
 * priorities would not do: a flood on one socket would starve every job of a lower priority.
 *
 * A job can also be set for a time. Each call has three such, and a libevent timer for each would
 * take six times the memory.
 */
#pragma once

#include <stdbool.h>

#include "base/agenda.h"

struct event_base;

/* One job. It should do little, and ask again if more remains. It may free itself. */
struct turn {
	void (*run)(void *context);
	void *context;
	struct turn *prev, *next; /* `prev` is NULL unless the job is waiting */
	agenda_place later;	  /* 0 unless it is set for a time, and so is not waiting */
};

struct turns {
	struct event *timer;
	struct turn *waiting;
	__u64 spent;		 /* nanoseconds since the loop last had the chance to poll */
	const struct turn *last; /* the job that ran last; it may have been freed */
	struct agenda agenda;
	struct event *alarm;
	__u64 alarm_time; /* no later than the agenda's first; UINT64_MAX if the alarm is off */
};

int turns_init(struct turns *turns, struct event_base *loop);
void turns_fini(struct turns *turns);

/* Puts the job at the back of the queue, unless it is there already. It never runs the job. */
void turns_ask(struct turns *turns, struct turn *turn);

/* Runs the job now if none is waiting and time is left, and otherwise asks for a turn. */
void turns_take(struct turns *turns, struct turn *turn);

/*
 * Has the job take a turn once clock_coarse() has reached `time`, and not at the time that it had.
 * If it is waiting, or asks for a turn before then, that is its turn. Short of memory, it asks now.
 */
void turns_at(struct turns *turns, struct turn *turn, __u64 time);

/* The job neither waits nor is set for a time after this. */
void turns_cancel(struct turns *turns, struct turn *turn);
