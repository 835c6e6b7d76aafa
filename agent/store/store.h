/* SPDX-License-Identifier: BSD-2-Clause */
/* Calls outlive the agent: each has a record in the run directory and, if asked, in Redis. */
#pragma once

#include "call/calls.h"

struct store;

struct redis_options {
	struct endpoint server; /* port 0: no Redis */
	unsigned int database;
	const char *user; /* either may be NULL */
	const char *password;
	const char *secret;   /* that seals the records which hold keys; may be NULL */
	unsigned int expires; /* seconds that a record outlives its node; 0: a day */
};

/* Must outlive the store. */
struct store_options {
	const char *run_dir;
	struct redis_options redis;
};

/* Makes the run directory if need be, and locks it: -EBUSY if another agent has. */
int store_open(const struct store_options *options, struct store **store, struct error *err);

/*
 * Brings back every recorded call that it can, and names the rest in the log. From then on, each
 * change to a call is recorded. Comes before datapath_start().
 */
int store_restore(struct store *store, struct event_base *loop, struct calls *calls,
		  struct error *err);

/* Could a new call be recorded now? If not, it fails as the offer would. */
int store_check(struct store *store, struct error *err);

/* Does what calls_drain() does, in a way that the next agent will go on with. */
int store_drain(struct store *store, bool on, struct error *err);

/* Removes the run directory's records, and makes no more. Those in Redis are left to a peer. */
void store_discard(struct store *store);

/* Comes before calls_close(). */
void store_close(struct store *store);

/* As store_discard(), with no agent: -EBUSY if one is running there. */
int store_remove_records(const char *run_dir, unsigned int *found, struct error *err);

struct store_figures {
	size_t records;
	size_t bytes;
	__u64 write_failures;
	struct {
		bool configured;
		bool connected;
		size_t backlog; /* calls whose latest change Redis has not confirmed */
		__u64 errors;
	} redis;
};

struct store_figures store_figures(const struct store *store);
