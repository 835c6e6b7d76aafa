/* SPDX-License-Identifier: BSD-2-Clause */
/* Takes the copies of calls' media to their recordings and their subscribers. */
#pragma once

#include "call/calls.h"

struct copier;

/* `directory` is --recording-dir, or NULL, and must outlive the copier. It comes before any call.
 */
int copier_open(struct event_base *loop, struct calls *calls, const char *directory,
		struct copier **copier, struct error *err);

/* It comes before calls_close(). The calls keep their recordings, for the next agent to go on with.
 */
void copier_close(struct copier *copier);

/* Makes the folders and the thread that a recording needs, or fails with CALL_INVALID. */
int copier_check(struct copier *copier, struct error *err);
