/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The window that lets each index of a stream pass once. On the way in it stops replays, and on the
 * way out it keeps a keystream from being used twice. Both paths use it, from any CPU.
 *
 * It is a ring of words. A word holds the number of a run of 32 indexes in its upper half, and a
 * bit for each of them in its lower. It changes only by compare-and-swap, to set a bit or to begin
 * a later run. So whatever the races, and wherever a writer is killed, no index is granted twice.
 * `highest` only guides the estimate and ends the window, so plain stores do for it.
 */
#pragma once

#include "srtp/context.h"

#define SRTP_RUN	 32
#define SRTP_WINDOW	 ((SRTP_WINDOW_WORDS - 1ULL) * SRTP_RUN)
#define SRTP_INDEX_LIMIT ((__u64)SRTP_RUN << 32) /* four years at 1,000 packets a second */
#define SRTP_CLAIM_TRIES 8

/* The index with this sequence number that is nearest to `index` (RFC 3711, section 3.3.1). */
SHARED __u64 srtp_nearest_index(__u64 index, __u16 sequence)
{
	/* One that would lie before 0 wraps round to beyond SRTP_INDEX_LIMIT, and is never granted.
	 */
	return index + (__s16)(sequence - (__u16)index);
}

SHARED bool srtp_is_outside_window(const struct srtp_stream *stream, __u64 index)
{
	return index >= SRTP_INDEX_LIMIT || index + SRTP_WINDOW <= READ_ONCE(stream->highest);
}

/* What `word` becomes when the index is granted: the same as before if it may not be. */
SHARED __u64 srtp_word_with(__u64 word, __u64 index)
{
	__u64 run = index / SRTP_RUN, bit = 1ULL << index % SRTP_RUN;

	if (word >> 32 == run)
		return word | bit;
	return word >> 32 < run ? run << 32 | bit : word;
}

/* Would srtp_claim() grant it? This changes nothing, and so may come before the tag is checked. */
SHARED bool srtp_is_fresh(const struct srtp_stream *stream, __u64 index)
{
	__u64 word = READ_ONCE(stream->window[index / SRTP_RUN % SRTP_WINDOW_WORDS]);

	return !srtp_is_outside_window(stream, index) && srtp_word_with(word, index) != word;
}

/* Takes the index, and returns true for just one of all who ever ask for it. */
SHARED bool srtp_claim(struct srtp_stream *stream, __u64 index, __u64 now)
{
	__u64 *word = &stream->window[index / SRTP_RUN % SRTP_WINDOW_WORDS];

	if (srtp_is_outside_window(stream, index))
		return false;
	for (int tries = 0; tries < SRTP_CLAIM_TRIES; tries++) {
		__u64 before = READ_ONCE(*word), after = srtp_word_with(before, index);

		if (after == before)
			return false;
		if (__sync_val_compare_and_swap(word, before, after) != before)
			continue;
		if (index > READ_ONCE(stream->highest))
			WRITE_ONCE(stream->highest, index);
		WRITE_ONCE(stream->used, srtp_time(now));
		return true;
	}
	return false;
}
