/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/closer.h"

#include <errno.h>
#include <event2/event.h>
#include <unistd.h>

#include "portable.h"

/* libevent polls the sockets before it runs a timer, even one that is due at once. */
static const struct timeval AFTER_POLL;

static void on_timer(evutil_socket_t fd, short what, void *context)
{
	struct closer *closer = context;

	(void)fd, (void)what;
	for (size_t i = 0; i < CLOSES_A_TURN && closer->count; i++)
		close(closer->waiting[--closer->count]);
	if (closer->count)
		evtimer_add(closer->timer, &AFTER_POLL);
	else
		closer->closed = 0;
}

int closer_init(struct closer *closer, struct event_base *loop)
{
	closer->timer = evtimer_new(loop, on_timer, closer);
	return closer->timer ? 0 : -ENOMEM;
}

void closer_fini(struct closer *closer)
{
	closer_finish(closer);
	if (closer->timer)
		event_free(closer->timer);
}

void closer_take(struct closer *closer, int fd)
{
	if (!closer->timer || closer->closed < CLOSES_A_TURN ||
	    closer->count == ARRAY_SIZE(closer->waiting)) {
		close(fd);
		closer->closed++;
		return;
	}
	if (!closer->count)
		evtimer_add(closer->timer, &AFTER_POLL);
	closer->waiting[closer->count++] = fd;
}

void closer_finish(struct closer *closer)
{
	while (closer->count)
		close(closer->waiting[--closer->count]);
	closer->closed = 0;
}
