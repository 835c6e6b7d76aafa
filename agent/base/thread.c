/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/thread.h"

#include <signal.h>
#include <unistd.h>

#define PATIENCE_SECONDS 2

int thread_start(struct thread *thread, const char *name, void *(*work)(void *context),
		 void *context)
{
	sigset_t all, usual;
	int rc;

	*thread = (struct thread){ .lock = PTHREAD_MUTEX_INITIALIZER,
				   .wake = PTHREAD_COND_INITIALIZER };
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &usual);
	rc = pthread_create(&thread->id, NULL, work, context);
	pthread_sigmask(SIG_SETMASK, &usual, NULL);
	if (!rc)
		pthread_setname_np(thread->id, name);
	return -rc;
}

bool thread_stop(struct thread *thread)
{
	struct timespec until;

	pthread_mutex_lock(&thread->lock);
	thread->closing = true;
	pthread_cond_signal(&thread->wake);
	pthread_mutex_unlock(&thread->lock);
	clock_gettime(CLOCK_REALTIME, &until);
	until.tv_sec += PATIENCE_SECONDS;
	return pthread_timedjoin_np(thread->id, NULL, &until) == 0;
}

void thread_leave_descriptors(int kept)
{
	if (!close_range(kept + 1, ~0U, CLOSE_RANGE_UNSHARE) && kept > STDERR_FILENO + 1)
		close_range(STDERR_FILENO + 1, kept - 1, 0);
}
