/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The history of ended calls. A thread of its own writes and searches it, so that nothing on the
 * event loop ever waits for the disk. All of these functions are for the loop.
 */
#pragma once

#include "history/database.h"

struct event_base;
struct history;

/* The calls that wait for the disk take at most this many bytes. Any more are lost, and counted. */
#define HISTORY_QUEUE_MAX (32UL << 20)

/* A directory or a file that cannot be used is no failure here: it is logged, and tried again. */
int history_open(struct event_base *loop, const struct history_options *options,
		 struct history **history, struct error *err);

/* Writes the calls that wait, unless the disk takes over two seconds. No job may be queued. */
void history_close(struct history *history);

/* Queues a copy of the call. NULL stands for a call that there was no memory to describe. */
void history_add(struct history *history, const struct ended_call *call);

struct history_job {
	/* This runs on the history's thread, after the calls that were added before are written. */
	void (*run)(struct history_job *job, struct database *database);
	/* This then runs on the loop, and may free the job. */
	void (*done)(struct history_job *job);
	struct history_job *prev, *next;
};

void history_ask(struct history *history, struct history_job *job);

/* Takes back a job that has not begun. If it returns false, done() is still to come. */
bool history_withdraw(struct history *history, struct history_job *job);

struct history_figures {
	__u64 written;
	__u64 lost;
};

struct history_figures history_figures(struct history *history);
