/* SPDX-License-Identifier: BSD-2-Clause */
/* Closing the two thousand sockets of the largest call takes 10 ms, so it takes turns with
 * requests. */
#pragma once

#include <stddef.h>

struct event;
struct event_base;

#define CLOSES_A_TURN 256

/* Until closer_init(), one that is all 0 closes everything at once. */
struct closer {
	struct event *timer;
	size_t closed; /* at once, since `waiting` was last emptied */
	size_t count;
	int waiting[16 * CLOSES_A_TURN];
};

int closer_init(struct closer *closer, struct event_base *loop);
void closer_fini(struct closer *closer);

/* Closes the descriptor now, unless many have just been. */
void closer_take(struct closer *closer, int fd);

/* Closes all that wait, for one who needs their ports or their numbers. */
void closer_finish(struct closer *closer);
