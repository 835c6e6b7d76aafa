/* SPDX-License-Identifier: BSD-2-Clause */
/* What the store keeps beside each call: its slot or file, its key in Redis, and when to write
 * them. */
#pragma once

#include "base/turns.h"
#include "call/keeper.h"
#include "store/directory.h"
#include "store/record.h"
#include "store/store.h"

/* Every record is written at least this often, since counters go stale and keys expire. */
#define REFRESH_PERIOD (60 * SECOND)

struct store {
	const struct store_options *options;
	struct directory directory;
	struct event_base *loop;
	struct calls *calls; /* NULL until store_restore() */
	struct datapath *datapath;
	struct cluster *cluster; /* NULL without Redis */
	struct call_listener call_listener;
	struct datapath_listener datapath_listener;
	struct record_buffer buffer;
	struct turns turns;
	struct event *inspection;
	__u64 refresh_period;
	struct store_figures figures;
	bool pinned; /* the flow table outlives the agent */
	bool discarded;
};

/* This is what call->stored points to. */
struct entry {
	struct store *store;
	struct call *call;
	struct replica *replica; /* NULL without Redis */
	__u64 revision;		 /* as in struct record_label */
	__u64 latched;
	char *file;	   /* NULL unless the record has a file of its own, which it then keeps */
	unsigned int size; /* of the record; 0 while there is none */
	struct slot_run run;
	bool dirty;  /* the call has changed since that was written */
	bool behind; /* so has a first latch, which can wait for the next refresh */
	struct turn refresh;
};

static inline struct entry *entry_of(const struct call *call)
{
	return call->stored;
}

/* `model` has the ports that `call` is about to have. `home` is a record's, or "". */
struct entry *entry_new(struct store *store, struct call *call, const struct call *model,
			const char *home);
/* Leaves the record alone. */
void entry_free(struct entry *entry);

/* Makes a call of a record, which is emptied. No call may have its id. */
int entry_adopt(struct store *store, struct record *record, struct entry **entry,
		struct error *err);

/* The bytes are good until the next record is made. */
int entry_encode(const struct entry *entry, const struct call *call, struct span *bytes);

/* Writes the record now, and has the key follow. After a failure both are as they were. */
int entry_write(struct entry *entry, struct span bytes);

/* Notes that the record holds the call as it is, in `size` bytes. */
void entry_is_filed(struct entry *entry, size_t size);
void entry_remove_record(struct entry *entry);

/* Is the call's home on another host? Within moments the call is then foreign, or else not. */
bool entry_is_away(const struct entry *entry);
/* Makes it so at once. */
void entry_hand_over(void *entry);

/* Has the call recorded within moments, and again and again until that works. */
void entry_touch(struct entry *entry);
/* Records the call at once. */
void entry_refresh(void *entry);
