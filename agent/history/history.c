/* SPDX-License-Identifier: BSD-2-Clause */
/* The queues between the event loop and the history's thread. The disk is never used under lock. */
#include "history/history.h"

#include <event2/event.h>
#include <sys/eventfd.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "base/thread.h"

/* Calls that end within this time of a write share the next one, which makes each far cheaper. */
#define WRITE_INTERVAL (250 * MILLISECOND)

struct history {
	struct database *database; /* only the thread uses it */
	int news; /* an eventfd, by which the thread says that it has `finished` or `trouble` */
	struct event *on_news;

	struct thread thread; /* Its lock is over all that follows. */
	struct history_entry *entries;
	size_t entry_bytes; /* of those, and of the ones that are being written */
	struct history_job *jobs, *finished;
	struct history_figures figures;
	struct error trouble; /* for the loop to log; empty if there is none */
};

static struct timespec timespec_of(__u64 time)
{
	return (struct timespec){ (time_t)(time / SECOND), (long)(time % SECOND) };
}

/* Returns the number of bytes that it has freed. */
static size_t write_entries(struct database *database, struct history_entry *entries,
			    struct history_figures *figures)
{
	size_t bytes = 0, count = 0;
	struct history_entry *entry, *next;

	figures->written = entries ? database_write(database, entries) : 0;
	DL_FOREACH_SAFE(entries, entry, next) {
		bytes += entry->size;
		count++;
		free(entry);
	}
	figures->lost = count - figures->written;
	return bytes;
}

/* Writes the calls that wait, and then runs one job. The lock is held on entry and on return. */
static void work_once(struct history *history)
{
	struct history_entry *entries = take_ptr(history->entries);
	struct history_job *job = history->jobs;
	struct history_figures figures;

	if (job)
		DL_DELETE(history->jobs, job);
	pthread_mutex_unlock(&history->thread.lock);

	size_t freed = write_entries(history->database, entries, &figures);

	if (job)
		job->run(job, history->database);

	pthread_mutex_lock(&history->thread.lock);
	history->entry_bytes -= freed;
	history->figures.written += figures.written;
	history->figures.lost += figures.lost;
	if (job)
		DL_APPEND(history->finished, job);
	if (database_take_trouble(history->database, &history->trouble) || job)
		eventfd_write(history->news, 1);
}

static void *work(void *context)
{
	struct history *history = context;
	__u64 due = 0;

	thread_leave_descriptors(history->news);
	database_check(history->database);
	pthread_mutex_lock(&history->thread.lock);
	work_once(history);
	while (!history->thread.closing || history->entries) {
		if (history->jobs || history->thread.closing ||
		    (history->entries && clock_precise() >= due)) {
			if (history->entries)
				due = clock_precise() + WRITE_INTERVAL;
			work_once(history);
		} else if (history->entries) {
			struct timespec until = timespec_of(due);

			pthread_cond_clockwait(&history->thread.wake, &history->thread.lock,
					       CLOCK_MONOTONIC, &until);
		} else {
			pthread_cond_wait(&history->thread.wake, &history->thread.lock);
		}
	}
	pthread_mutex_unlock(&history->thread.lock);
	database_free(take_ptr(history->database));
	return NULL;
}

static void take_news(struct history *history)
{
	struct history_job *finished, *job, *next;
	struct error trouble;
	eventfd_t count;

	eventfd_read(history->news, &count);
	pthread_mutex_lock(&history->thread.lock);
	finished = take_ptr(history->finished);
	trouble = history->trouble;
	history->trouble.text[0] = '\0';
	pthread_mutex_unlock(&history->thread.lock);

	if (trouble.text[0])
		log_warning("%s", trouble.text);
	DL_FOREACH_SAFE(finished, job, next)
		job->done(job);
}

static void on_news(evutil_socket_t fd, short what, void *context)
{
	(void)fd;
	(void)what;
	take_news(context);
}

static void history_free(struct history *history)
{
	if (history->on_news)
		event_free(history->on_news);
	cleanup_fd(&history->news);
	database_free(history->database);
	free(history);
}

DEFINE_CLEANUP(struct history, history_free)

int history_open(struct event_base *loop, const struct history_options *options,
		 struct history **history, struct error *err)
{
	auto_with(history_free) struct history *made = malloc(sizeof(*made));
	int rc;

	if (!made)
		return error_no_memory(err);
	*made = (struct history){ .database = database_new(options),
				  .news = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC) };
	if (made->news < 0)
		return error_set(err, -errno, "cannot start the history: %m");
	made->on_news = event_new(loop, made->news, EV_READ | EV_PERSIST, on_news, made);
	if (!made->database || !made->on_news || event_add(made->on_news, NULL))
		return error_no_memory(err);
	rc = thread_start(&made->thread, "latchd-history", work, made);
	if (rc)
		return error_set(
			err, rc,
			"cannot start the history's thread: %s; --history-size=0 does without",
			strerror(-rc));
	*history = take_ptr(made);
	return 0;
}

void history_close(struct history *history)
{
	if (!history)
		return;
	if (!thread_stop(&history->thread)) {
		log_warning("the history's disk does not answer; the last calls may be lost");
		event_free(history->on_news);
		return;
	}
	take_news(history);
	history_free(history);
}

void history_add(struct history *history, const struct ended_call *call)
{
	auto_free struct history_entry *entry = call ? history_entry_new(call) : NULL;
	bool fits;

	pthread_mutex_lock(&history->thread.lock);
	fits = entry && history->entry_bytes + entry->size <= HISTORY_QUEUE_MAX;
	if (fits) {
		if (!history->entries)
			pthread_cond_signal(&history->thread.wake);
		history->entry_bytes += entry->size;
		DL_APPEND(history->entries, entry);
		entry = NULL;
	}
	history->figures.lost += !fits;
	pthread_mutex_unlock(&history->thread.lock);
	if (!fits)
		log_seldom(LOG_WARNING, "ended calls are left out of the history: %s",
			   entry ? "its disk is too slow; see --history-dir" : "out of memory");
}

void history_ask(struct history *history, struct history_job *job)
{
	pthread_mutex_lock(&history->thread.lock);
	DL_APPEND(history->jobs, job);
	pthread_cond_signal(&history->thread.wake);
	pthread_mutex_unlock(&history->thread.lock);
}

bool history_withdraw(struct history *history, struct history_job *job)
{
	struct history_job *queued;

	pthread_mutex_lock(&history->thread.lock);
	for (queued = history->jobs; queued && queued != job;)
		queued = queued->next;
	if (queued)
		DL_DELETE(history->jobs, job);
	pthread_mutex_unlock(&history->thread.lock);
	return queued;
}

struct history_figures history_figures(struct history *history)
{
	struct history_figures figures;

	pthread_mutex_lock(&history->thread.lock);
	figures = history->figures;
	pthread_mutex_unlock(&history->thread.lock);
	return figures;
}
