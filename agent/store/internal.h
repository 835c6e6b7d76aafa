/* SPDX-License-Identifier: BSD-2-Clause */
/* What store.c shares with the cluster's files. */
#pragma once

#include "call/keeper.h"
#include "store/directory.h"
#include "store/record.h"
#include "store/store.h"

struct cluster;
struct replica;

/* What call->stored points to. */
struct entry {
	struct call *call;
	struct replica *replica; /* NULL without Redis */
	__u64 revision;		 /* as in struct record_label */
	__u64 latched;
	char *file;  /* NULL while it has none, as a foreign call has not */
	size_t size; /* of the record in it */
	__u64 written;
	struct entry **list; /* one of the store's, or NULL for a foreign call */
	struct entry *prev, *next;
};

struct store {
	const struct store_options *options;
	struct directory directory;
	struct calls *calls; /* NULL until store_restore() */
	struct datapath *datapath;
	struct cluster *cluster; /* NULL without Redis */
	struct call_listener call_listener;
	struct datapath_listener datapath_listener;
	struct record_buffer buffer;
	struct entry *changed;	/* waiting to be recorded */
	struct entry *recorded; /* least recently first */
	struct entry *failed;	/* could not be written */
	struct event *catch_up;
	struct event *refresh;
	struct store_figures figures;
	bool discarded;
};

static inline struct entry *entry_of(const struct call *call)
{
	return call->stored;
}

/* The bytes are good until the next record is made. */
int store_encode(struct store *store, const struct entry *entry, const struct call *call,
		 struct span *bytes);

/* Makes a call of a record, which is emptied. No call may have its id. */
int store_adopt(struct store *store, struct record *record, struct entry **entry,
		struct error *err);

/* Has the call recorded soon. */
void store_touch(struct store *store, struct entry *entry);

/* Removes the call's file, and stops recording it. */
void store_unfile(struct store *store, struct entry *entry);
