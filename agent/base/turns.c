/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/turns.h"

#include <errno.h>
#include <event2/event.h>
#include <utlist.h>

#define SLICE MILLISECOND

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

int turns_init(struct turns *turns, struct event_base *loop)
{
	*turns = (struct turns){ .timer = evtimer_new(loop, on_timer, turns) };
	return turns->timer ? 0 : -ENOMEM;
}

void turns_fini(struct turns *turns)
{
	if (turns->timer)
		event_free(turns->timer);
}

void turns_ask(struct turns *turns, struct turn *turn)
{
	if (turn->prev)
		return;
	/* Adding a timer again would take it off libevent's list of those about to run. */
	if (!evtimer_pending(turns->timer, NULL))
		evtimer_add(turns->timer, &AFTER_POLL);
	DL_APPEND(turns->waiting, turn);
}

void turns_take(struct turns *turns, struct turn *turn)
{
	/* An event fires once for each poll, so a job that comes again has let the loop poll. */
	if (turn == turns->last && !turns->waiting)
		turns->spent = 0;
	if (turns->waiting || turns->spent >= SLICE)
		turns_ask(turns, turn);
	else
		run(turns, turn);
}

void turns_cancel(struct turns *turns, struct turn *turn)
{
	if (!turn->prev)
		return;
	DL_DELETE(turns->waiting, turn);
	turn->prev = turn->next = NULL;
}
