/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/thread.h"

#include <signal.h>
#include <unistd.h>

int thread_start(pthread_t *thread, const char *name, void *(*work)(void *context), void *context)
{
	sigset_t all, usual;
	int rc;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &usual);
	rc = pthread_create(thread, NULL, work, context);
	pthread_sigmask(SIG_SETMASK, &usual, NULL);
	if (!rc)
		pthread_setname_np(*thread, name);
	return -rc;
}

void thread_leave_descriptors(int kept)
{
	if (!close_range(kept + 1, ~0U, CLOSE_RANGE_UNSHARE) && kept > STDERR_FILENO + 1)
		close_range(STDERR_FILENO + 1, kept - 1, 0);
}
