/* SPDX-License-Identifier: BSD-2-Clause */
/* Threads that keep the disk away from the event loop. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

struct thread {
	pthread_t id;
	pthread_mutex_t
		lock; /* over `closing`, and all else that the thread shares with the loop */
	pthread_cond_t wake;
	bool closing; /* it is to finish what waits, and return */
};

/* Signals are the loop's to handle, so the thread starts with all of them blocked. */
int thread_start(struct thread *thread, const char *name, void *(*work)(void *context),
		 void *context);

/*
 * Returns false if the thread has not ended within two seconds. It then hangs on the disk, must
 * keep its memory, and ends with the process.
 */
bool thread_stop(struct thread *thread);

/*
 * Gives the calling thread a table of descriptors of its own, with the standard three and `kept`.
 * While threads share one, the kernel waits for an RCU grace period each time that the table grows,
 * and an offer would wait with it.
 */
void thread_leave_descriptors(int kept);
