/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/turns.h"

#include <errno.h>
#include <event2/event.h>
#include <stdint.h>
#include <utlist.h>

#define SLICE MILLISECOND

/* So many jobs that are due leave the agenda between one poll and the next. */
#define DUE_AT_ONCE 1024

/* libevent polls the sockets before it runs a timer, even one that is due at once. */
static const struct timeval AFTER_POLL;

static void run(struct turns *turns, struct turn *turn)
{
	__u64 began = clock_precise();

	turns->last = turn;
	turn->run(turn->context);
	turns->spent += clock_precise() - began;
	if (turns->spent >= SLICE)
		evtimer_add(turns->timer, &AFTER_POLL);
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
	struct turns *turns = context;

	(void)fd;
	(void)what;
	turns->spent = 0;
	while (turns->waiting && turns->spent < SLICE) {
		struct turn *turn = turns->waiting;

		turns_cancel(turns, turn);
		run(turns, turn);
	}
}

/* An alarm is never put off, since one that rings for nothing costs less than moving it does. */
static void set_alarm(struct turns *turns, __u64 time)
{
	if (time >= turns->alarm_time)
		return;

	__u64 now = clock_coarse(), wait = time > now ? time - now + MICROSECOND : 0;

	turns->alarm_time = time;
	evtimer_add(turns->alarm, (&(struct timeval){ (time_t)(wait / SECOND),
						      (long)(wait % SECOND / MICROSECOND) }));
}

static void on_alarm(evutil_socket_t fd, short what, void *context)
{
	struct turns *turns = context;
	const struct agenda_item *first;
	__u64 now = clock_coarse();

	(void)fd;
	(void)what;
	for (int due = 0;
	     (first = agenda_first(&turns->agenda)) && first->time <= now && due < DUE_AT_ONCE;
	     due++)
		turns_take(turns,
			   (struct turn *)((char *)first->place - offsetof(struct turn, later)));
	turns->alarm_time = UINT64_MAX;
	if (first)
		set_alarm(turns, first->time);
}

int turns_init(struct turns *turns, struct event_base *loop)
{
	*turns = (struct turns){ .timer = evtimer_new(loop, on_timer, turns),
				 .alarm = evtimer_new(loop, on_alarm, turns),
				 .alarm_time = UINT64_MAX };
	return turns->timer && turns->alarm ? 0 : -ENOMEM;
}

void turns_fini(struct turns *turns)
{
	if (turns->timer)
		event_free(turns->timer);
	if (turns->alarm)
		event_free(turns->alarm);
	agenda_fini(&turns->agenda);
}

void turns_ask(struct turns *turns, struct turn *turn)
{
	if (turn->prev)
		return;
	agenda_remove(&turns->agenda, &turn->later);
	/* Adding a timer again would take it off libevent's list of those about to run. */
	if (!evtimer_pending(turns->timer, NULL))
		evtimer_add(turns->timer, &AFTER_POLL);
	DL_APPEND(turns->waiting, turn);
}

void turns_take(struct turns *turns, struct turn *turn)
{
	agenda_remove(&turns->agenda, &turn->later);
	/* An event fires once for each poll, so a job that comes again has let the loop poll. */
	if (turn == turns->last && !turns->waiting)
		turns->spent = 0;
	if (turns->waiting || turns->spent >= SLICE)
		turns_ask(turns, turn);
	else
		run(turns, turn);
}

void turns_at(struct turns *turns, struct turn *turn, __u64 time)
{
	if (turn->prev)
		return;
	if (agenda_set(&turns->agenda, &turn->later, time))
		turns_ask(turns, turn);
	else
		set_alarm(turns, time);
}

void turns_cancel(struct turns *turns, struct turn *turn)
{
	agenda_remove(&turns->agenda, &turn->later);
	if (!turn->prev)
		return;
	DL_DELETE(turns->waiting, turn);
	turn->prev = turn->next = NULL;
}
