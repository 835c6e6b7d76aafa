/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What store/ needs beyond reading calls: to record one before it changes, and to bring one back.
 */
#pragma once

#include "call/calls.h"

struct call_keeper {
	/*
	 * `draft` is what `call` is about to become; a new call has no legs yet. A failure
	 * refuses the request, with the call error that it returns; after a success, nothing else
	 * can.
	 */
	int (*save)(void *context, struct call *call, const struct call *draft, struct error *err);
	/* A request has come for a foreign call, which may be waiting its turn to be taken over. */
	void (*hand_over)(void *context, struct call *call);
	void *context;
};

void calls_set_keeper(struct calls *calls, struct call_keeper keeper);

/*
 * Makes a call of what was read from a record, whose id no call may have: reclaims its ports and
 * sets its flows. If that succeeds, `model` has been emptied.
 */
int calls_restore(struct calls *calls, struct call *model, bool foreign, struct call **call,
		  struct error *err);

/* Puts restored calls in the order of their making, and parts the legs whose partners are gone. */
void calls_restored(struct calls *calls);

/* A foreign call does not time out, and takes no request. */
void call_set_foreign(struct call *call, bool foreign);

/* Frees a call and its ports without ending it. */
void call_remove(struct call *call);

/* Frees what the stored part of a call points to. */
void call_clear(struct call *call);
