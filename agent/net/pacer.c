/* SPDX-License-Identifier: BSD-2-Clause */
#include "net/pacer.h"

#include <errno.h>

#include <event2/event.h>

static void on_timer(evutil_socket_t fd, short what, void *context)
{
	struct pacer *pacer = context;

	(void)fd, (void)what;
	pacer->last = clock_precise();
	pacer->work(pacer->context);
}

int pacer_open(struct pacer *pacer, struct event_base *loop, __u64 gap, void (*work)(void *context),
	       void *context)
{
	*pacer = (struct pacer){
		.timer = evtimer_new(loop, on_timer, pacer),
		.gap = gap,
		.work = work,
		.context = context,
	};
	return pacer->timer ? 0 : -ENOMEM;
}

void pacer_close(struct pacer *pacer)
{
	if (pacer->timer)
		event_free(pacer->timer);
	pacer->timer = NULL;
}

void pacer_ask(struct pacer *pacer)
{
	__u64 now = clock_precise(), due = pacer->last + pacer->gap;
	__u64 wait = due > now ? due - now : 0;
	struct timeval delay = { (time_t)(wait / SECOND),
				 (suseconds_t)(wait % SECOND / MICROSECOND) };

	if (!evtimer_pending(pacer->timer, NULL))
		evtimer_add(pacer->timer, &delay);
}
