/* SPDX-License-Identifier: BSD-2-Clause */
/* Threads that keep the disk away from the event loop. */
#pragma once

#include <pthread.h>

/* Signals are the loop's to handle, so the thread starts with all of them blocked. */
int thread_start(pthread_t *thread, const char *name, void *(*work)(void *context), void *context);

/*
 * Gives the calling thread a table of descriptors of its own, with the standard three and `kept`.
 * While threads share one, the kernel waits for an RCU grace period each time that the table grows,
 * and an offer would wait with it.
 */
void thread_leave_descriptors(int kept);
