/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The history's file. These functions wait for the disk, and do not log, so that one thread other
 * than the loop's can use them. The file is opened at need, and again if it has failed or gone.
 */
#pragma once

#include "base/error.h"
#include "history/ended_call.h"

#define HISTORY_FILE	 "history.db"
#define HISTORY_VERSION	 1
#define HISTORY_SIZE_MIN (1ULL << 20)
#define HISTORY_SIZE_MAX (1ULL << 40)

struct history_options {
	const char *dir;
	__u64 size; /* bytes; 0 if no history is kept */
};

struct database;

/* Returns NULL if memory runs out. */
struct database *database_new(const struct history_options *options);
void database_free(struct database *database);

/* Opens the file, and brings it within its size. A failure is kept as trouble. */
void database_check(struct database *database);

/* Returns how many of the list's entries it has written. The others are kept as trouble. */
size_t database_write(struct database *database, const struct history_entry *entries);

/* Fills `trouble` if there is something to tell the operator, which is once in a while at most. */
bool database_take_trouble(struct database *database, struct error *trouble);

/* A call must meet every condition that is set. Names are as text_escape() gives them. */
struct search {
	struct span id;
	bool whole_id; /* otherwise `id` is its start */
	struct span cname;
	const struct network *network;
	__u16 port; /* on an address in `network`, if that is set too */
	bool faulty;
	__s64 since, until; /* the call was up at some time between them; as in struct ended_call */

	/* Calls are numbered as they end. The search begins past `cursor`, unless that is 0. */
	__s64 cursor;
	bool newest_first;
	__u64 deadline; /* by clock_precise(); past it the search stops early; 0 for none */

	/* Takes a call that matches, and returns whether to go on. */
	bool (*visit)(void *context, __s64 number, struct span text);
	void *context;
};

/* Leaves in `search->cursor` where to go on from, or 0 if it has reached the end. */
int database_search(struct database *database, struct search *search, struct error *err);
