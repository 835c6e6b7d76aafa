/* SPDX-License-Identifier: BSD-2-Clause */
/* An ended call on its way to the disk: a text, and the terms by which it can be found. */
#pragma once

#include "base/ip.h"

/* A call is found by at most so many addresses, and so many CNAMEs. */
#define ENDED_ENDPOINTS_MAX 256
#define ENDED_CNAMES_MAX    32

/* Names are bytes from the wire. They are found in the form that text_escape() gives them. */
struct ended_call {
	struct span id;
	__s64 began, ended; /* milliseconds since 1970 */
	bool faulty;
	struct span text; /* all that is told of the call; the history does not look inside */
	size_t endpoint_count, cname_count;
	struct endpoint endpoints[ENDED_ENDPOINTS_MAX]; /* the port may be 0 */
	struct span cnames[ENDED_CNAMES_MAX];
};

/* Each leaves out what is not set, what is there already, and what is past the limit. */
void ended_call_add_endpoint(struct ended_call *call, const struct endpoint *endpoint);
void ended_call_add_cname(struct ended_call *call, struct span cname);

/* A term is one of these bytes, and then its value. They are stored. */
enum term_kind {
	TERM_ADDRESS = 'a', /* 16 bytes, with IPv4 mapped into IPv6 */
	TERM_CNAME = 'c',
	TERM_FAULTY = 'f', /* has no value */
	TERM_ID = 'i',
};

struct term {
	struct span bytes;
	struct span ports; /* those seen with an address, of two bytes each, high byte first */
};

/* An entry is one allocation, which free() frees. */
struct history_entry {
	struct history_entry *prev, *next;
	size_t size;
	__s64 began, ended;
	struct span text;
	size_t term_count;
	struct term terms[];
};

/* Returns NULL if memory runs out. */
struct history_entry *history_entry_new(const struct ended_call *call);
