/* SPDX-License-Identifier: BSD-2-Clause */
/* A request that is answered from the history: what the loop and the history's thread share. */
#pragma once

#include "control/api/internal.h"
#include "history/history.h"

struct lookup;

/* This runs on the history's thread. It writes the members of its result. */
typedef int lookup_handler(struct lookup *lookup, struct database *database, struct view *result,
			   struct error *err);

struct lookup {
	struct history_job job;

	/* Only the loop uses these. */
	struct client *client; /* NULL once nobody waits for the reply */
	struct event *patience;
	__u64 began;

	/* These do not change while the job is out. */
	lookup_handler *handle;
	json_t *request; /* owns `id`, and the strings of `search` */
	json_t *id;
	const char *command;
	struct network network;
	struct error
		unknown; /* what to say if a call that is not live is not in the history either */

	/* Only the thread uses these, until the job is done. */
	struct search search;
	struct view reply;
	int rc;
};

/* ended_search.c */
lookup_handler lookup_calls; /* a page of calls */
lookup_handler lookup_call;  /* the stored reply to `command` */
lookup_handler lookup_hint;  /* always an error, which says whether the call has ended */
