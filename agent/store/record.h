/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A call's record is a dictionary, in one of two forms. Redis has the text form, which every
 * release reads: one line, and then bencode.
 *
 *     latchd-call VERSION LENGTH CRC32\n        the last two in hexadecimal, of the dictionary
 *
 * The run directory has the brief form: the same three in 1, 4 and 4 bytes, highest first, and then
 * the dictionary as brief.h has it. Either form is read in either place.
 *
 * A reader passes over keys that it does not know, and takes a missing key for 0. So a key may be
 * added within a version; any other change, to the numbers of an enum too, needs a new one.
 */
#pragma once

#include "call/call.h"
#include "crypto/dtls/dtls.h"
#include "forward/flow.h"

/*
 * Version 2 adds legs whose SRTP ends at the relay, those in a realm, and those that call/legs.h
 * has gated or joined. A call without one is written as version 1, which a node of an earlier
 * release can take over.
 */
#define RECORD_VERSION	2
#define RECORD_MAX_SIZE (16UL << 20)
#define HOME_SIZE	(2 * INET6_ADDRSTRLEN + REALM_NAME_SIZE + 1)

/* What the store notes of a call. The stamps are microseconds of the wall clock, and only grow. */
struct record_label {
	__u64 revision;	      /* when signalling last changed it */
	__u64 latched;	      /* when a packet last did */
	char home[HOME_SIZE]; /* the address whose node serves it; see cluster.h */
};

struct record_flow {
	__u16 side;
	__u8 index;
	__u8 component;
	struct saved_flow memory;
	struct dtls_association dtls;
};

struct record {
	struct record_label label;
	struct call call; /* the stored part, with times on this host's clock */
	struct record_flow *flows;
	size_t flow_count;
	size_t size; /* as it was stored */
};

/* Grows as needed, and is kept from one record to the next. Starts as all 0. */
struct record_buffer {
	char *data;
	size_t size;
};

void record_buffer_clear(struct record_buffer *buffer);

/* Gives the brief form. What the flows have learned is taken from `datapath`, unless that is NULL.
 */
int record_write(struct record_buffer *buffer, const struct record_label *label,
		 const struct call *call, const struct datapath *datapath, struct span *bytes);

/* Replaces what record_write() gave with the text form. Free `*memory` even after a failure. */
int record_as_text(struct span *record, char **memory);

/* -EBADMSG if it is damaged, -EPROTO if of a later version. Clear `record` even then. */
int record_read(struct span bytes, struct record *record, struct error *err);
void record_clear(struct record *record);
