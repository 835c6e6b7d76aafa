/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Calls in Redis. There is no protocol between nodes, only these rules:
 *
 *  - A call has a home: the relay address of its first port. Whichever node has that address serves
 *    the call and writes its record, under the key latchd/HOME/CALL-ID. A node that is configured
 *    with the address but lacks it keeps a foreign copy, ports and latches ready.
 *  - After each write the key is published on the channel latchd/DB/HOME, and the others read it.
 *  - A node that has connected, or gained an address, reads all its keys before it writes any. Of
 *    two records of a call, the one with the later signalling wins; failing that, the later latch;
 *    failing that, the one that has counted more packets. Taking over is none of these, so a node
 *    that has the address by mistake, and perhaps an old copy, overrules nobody.
 *
 * The functions that store.c calls do nothing when `cluster` is NULL.
 */
#pragma once

#include "store/internal.h"

#define KEY_PREFIX "latchd/"
#define KEY_SIZE   (sizeof(KEY_PREFIX) + HOME_SIZE + MAX_NAME_LENGTH + 1)

struct home {
	char name[HOME_SIZE]; /* ADDRESS, or ADDRESS!ADVERTISED */
	char channel[HOME_SIZE + 32];
	const struct interface *interface;
	bool present;
};

/* A call's key in Redis. It outlives a call that has ended, until the key is deleted. */
struct replica {
	struct entry *entry; /* NULL once the call is gone */
	const struct home *home;
	__u64 revision; /* that the call had then */
	bool exists;	/* Redis may have the key */
	bool queued;
	__u8 sending; /* writes that wait for their reply */
	bool seen;    /* since the reading of all keys began */
	struct replica *prev, *next;
	UT_hash_handle hh;
	char key[];
};

struct cluster {
	struct store *store;
	struct event_base *loop;
	struct redis *redis;
	struct datapath_listener listener;
	char node[17]; /* random, to know our own messages by */
	struct home homes[MAX_INTERFACES];
	const char *channels[MAX_INTERFACES + 1];
	size_t home_count;

	struct replica *replicas;
	struct replica *queue;
	struct event *flush;
	size_t queued;
	size_t sending;

	bool in_step; /* all keys have been read, so writing is safe */
	bool scanning;
	bool scan_again;
	size_t scanned_homes;
	__u64 progress; /* when Redis last told us anything new */
};

/* cluster.c: homes, and their coming and going. */

int cluster_open(struct store *store, struct event_base *loop, struct error *err);
/* Connects. With no call of its own to serve, it first waits briefly for those in Redis. */
int cluster_start(struct cluster *cluster, struct error *err);
void cluster_close(struct cluster *cluster);
unsigned int cluster_expiry(const struct cluster *cluster);
void cluster_figures(const struct cluster *cluster, struct store_figures *figures);

/* The home that is `named`, if we have it, or else the one that the call's ports suggest. */
const struct home *cluster_home(const struct cluster *cluster, const struct call *call,
				const char *named);
bool cluster_is_away(const struct cluster *cluster, const struct call *call, const char *named);

/* replica.c: writing. */

int cluster_attach(struct cluster *cluster, struct entry *entry, const struct call *call,
		   const char *home);
void cluster_publish(struct cluster *cluster, struct entry *entry);
/* The call is gone; if it was served here, its key is deleted. */
void cluster_detach(struct cluster *cluster, struct entry *entry);

/* "" for NULL. */
const char *replica_home(const struct replica *replica);
struct replica *replica_find(const struct cluster *cluster, struct span key);
void replica_queue(struct cluster *cluster, struct replica *replica);
/* Writes nothing more for it. One whose call is gone is freed. */
void replica_withdraw(struct cluster *cluster, struct replica *replica);
void replicas_flush(struct cluster *cluster);

/* follow.c: reading. */

void follow_all(struct cluster *cluster);
void follow_message(void *cluster, struct span message);
