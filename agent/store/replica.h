/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Calls in Redis. There is no protocol between nodes, only these rules:
 *
 *  - A call has a home: the relay address of its first port. Whichever node has that address serves
 *    the call and writes its record, under the key latchd/HOME/CALL-ID. A node that is configured
 *    with the address but lacks it keeps a foreign copy, with its ports and latches ready.
 *  - When a call ends, its key gives way to a tombstone under latchd/ended/HOME/CALL-ID. A key that
 *    is merely missing ends no call, since Redis may have been flushed, restarted or short of room.
 *  - After each write the key is published on the channel latchd/DB/HOME, and the others read it.
 *  - A node that has connected, or gained an address, reads all its keys before it writes any. Of
 *    two records of a call, the one with the later signalling wins; failing that, the later latch;
 *    failing that, the one that has counted more packets. Taking over is none of these, so a node
 *    that has the address by mistake, and perhaps an old copy, overrules nobody.
 */
#pragma once

#include "store/entry.h"
#include "store/seal.h"

#define KEY_PREFIX	 "latchd/"
#define KEY_SIZE	 (sizeof(KEY_PREFIX) + HOME_SIZE + MAX_NAME_LENGTH + 1)
#define TOMBSTONE_PREFIX KEY_PREFIX "ended/"

/* A node whose name begins so writes tombstones. Those of the first release do not. */
#define NODE_PREFIX "2-"

struct home {
	char name[HOME_SIZE]; /* ADDRESS, or ADDRESS!ADVERTISED */
	char channel[HOME_SIZE + 32];
	const struct interface *interface;
	bool present;
	__u64 peer_wrote; /* when another node last announced a key of this home */
};

/* In Redis this is the line "latchd-ended 1 REVISION PACKETS deleted|silent". */
struct tombstone {
	__u64 revision; /* of the call when it ended; 0 if there is no tombstone */
	__u64 packets;	/* that the node had counted by then */
	bool deleted;	/* by a request, and not because the node heard no more of it */
};

/* This is a call's key in Redis. It outlives a call that has ended, until Redis has been told. */
struct replica {
	struct cluster *cluster;
	struct entry *entry; /* NULL once the call is gone */
	struct home *home;
	struct tombstone tombstone;
	bool exists; /* Redis may have the key */
	bool queued;
	__u8 sending;	       /* writes that wait for their reply */
	unsigned int pass;     /* the last in which it was read */
	__u64 missed;	       /* since when Redis has lacked this foreign copy's key; or 0 */
	struct turn hand_over; /* of `entry` */
	struct replica *prev, *next;
	struct replica *read_before, *read_after;
	UT_hash_handle hh;
	char key[];
};

struct cluster {
	struct store *store;
	struct redis *redis;
	struct seal seal;
	struct datapath_listener listener;
	char node[sizeof(NODE_PREFIX) + 16]; /* random, to know our own messages by */
	unsigned int expiry;		     /* of a record, in seconds */
	struct home homes[MAX_INTERFACES];
	const char *channels[MAX_INTERFACES + 1];
	size_t home_count;

	struct replica *replicas; /* by key */
	struct replica *queue;	  /* to be written */
	struct turns turns;
	struct turn writer;
	size_t queued;
	size_t sending;

	/* A pass reads every key: first those that we know, and then those that SCAN finds. */
	struct replica *by_reading; /* the least recently read first */
	unsigned int pass;
	bool in_step; /* a pass is complete, so writing is safe */
	bool reading;
	bool read_again;
	size_t scanned_homes;
	struct event *probe;
	__u64 progress; /* when Redis last answered a read */
};

/* Gives the home that is `named`, if we have it, or else the one that the call's ports suggest. */
struct home *home_of(struct cluster *cluster, const struct call *call, const char *named);

__u64 count_packets(const struct call *call);

/* Gives a tombstone of revision 0 for anything that is not one. */
struct tombstone tombstone_read(struct span text);

struct replica *replica_find(const struct cluster *cluster, struct span key);
int replica_attach(struct cluster *cluster, struct entry *entry, const struct call *call,
		   const char *home);
/* Takes note that the call is gone. If it was served here, Redis is told. */
void replica_detach(struct replica *replica);

/* Has the record written if the call is served here, or the tombstone if the call is gone. */
void replica_queue(struct replica *replica);
/* Writes nothing more for it. One whose call is gone is freed. */
void replica_withdraw(struct replica *replica);
/* Moves it to the end of `by_reading`. */
void replica_was_read(struct replica *replica);

/* Goes on with the queue, if Redis is ready for that. */
void replicas_resume(struct cluster *cluster);
/* Sends the first of the queue. It is the job of `writer`. */
void replicas_send(void *cluster);
/* Sends as much of the queue as may be in flight. */
void replicas_flush(struct cluster *cluster);
