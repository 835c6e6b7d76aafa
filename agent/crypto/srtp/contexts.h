/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The pool of SRTP contexts. A context is found by a hash of its key, so a key that is given again,
 * to any flow, finds the indexes that have been used under it. One that nobody holds stays until
 * its place is needed, and the one that has waited longest goes first.
 */
#pragma once

#include <sys/queue.h>

#include "base/hash.h"
#include "flow_table.h"
#include "srtp/context.h"

/* What the agent alone knows of a stream: how fast it goes, and what the last record said of it. */
struct stream_notes {
	__u64 sampled;	  /* `highest`, at `sampled_at` */
	__u64 sampled_at; /* times are clock_coarse() */
	__u32 last_rate;  /* indexes a second, before that sample */
	__u32 rate;	  /* the lower of the last two, so that one jump is not taken for speed */

	__u64 recorded;
	__s64 recorded_at;
	__u32 recorded_rate;

	bool has_stray;
	__u16 stray; /* the sequence number that would show the sender to have started afresh */
	__u64 stray_highest;
};

struct context {
	struct srtp_context *shared;
	struct srtp_fast_keys *fast_keys; /* NULL if XDP cannot be given any */
	struct stream_notes *notes;	  /* for each stream, while the context is held */
	__u16 number;			  /* 0 for one that the pool had no room for */
	unsigned int holders;
	unsigned int publishers; /* of `fast_keys` */
	bool changed;		 /* in a way that a record should have at once */
	bool srtcp_resumed;	 /* no SRTCP has been sent since the context was restored */
	__s64 srtcp_recorded_at;

	UT_hash_handle hh;
	TAILQ_ENTRY(context) idle;
};

static inline bool srtp_has_fingerprint(const __u8 fingerprint[SRTP_FINGERPRINT_BYTES])
{
	static const __u8 none[SRTP_FINGERPRINT_BYTES];

	return memcmp(fingerprint, none, sizeof(none)) != 0;
}

struct contexts;

/*
 * `shared` and `fast_keys` are arrays of `count`, which may hold what an earlier agent left.
 * Without `fast_keys`, nothing is ever given to XDP.
 */
int contexts_open(struct srtp_context *shared, struct srtp_fast_keys *fast_keys, size_t count,
		  struct contexts **contexts);

/* Leaves the arrays as they are, for XDP to go on with. No context may be held. */
void contexts_close(struct contexts *contexts);

/* Wipes the keys that an earlier agent gave XDP, and that nobody has published again. */
void contexts_sweep(struct contexts *contexts);

/* Holds a context. NULL if there is none and `make` is false, or if memory has run out. */
struct context *contexts_hold(struct contexts *contexts,
			      const __u8 fingerprint[SRTP_FINGERPRINT_BYTES], flow_id owner,
			      bool make);

/* With `forget`, the last holder takes what the context knows with it. */
void contexts_release(struct contexts *contexts, struct context *context, bool forget);

/*
 * Gives XDP these keys for the context, or wipes them if `keys` is NULL. Nothing is written if they
 * are there already, so no packet notices.
 */
void context_set_fast_keys(struct context *context, const struct srtp_fast_keys *keys);
bool context_has_fast_keys(const struct context *context, const struct srtp_fast_keys *keys);

/* Between these two, XDP sends nothing under the context, not even what it has begun on. */
void context_begin_change(struct context *context);
void context_end_change(struct context *context);
