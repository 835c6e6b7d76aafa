/* SPDX-License-Identifier: BSD-2-Clause */
/* What dialog/ keeps in a leg's notes. */
#pragma once

#include "call/call.h"

enum party_note {
	NOTE_STATE,  /* enum party_state */
	NOTE_ANSWER, /* the number of its last exchange; the call's answers are numbered from 1 */
	NOTE_TURN,   /* enum party_turn */
	NOTE_BRANCH, /* party_branch_digest() of its last offer within the dialog, or 0 */
};

/* The party's part in its last exchange. */
enum party_turn {
	TURN_ANSWERED,
	TURN_OFFERED,
	TURN_SPOKE_UNASKED, /* it offered, and has since sent an answer to no offer */
	TURN_PASSED_ON,	    /* what it was offered came back in a spiral, so it need never answer */
};

/* A relay sees only the messages that carry SDP, so a party may be further on than this says. */
enum party_state {
	PARTY_EARLY,
	PARTY_CONFIRMED, /* it is past ringing, by a 2xx code or a second exchange */
	PARTY_ACCEPTED,	 /* and its answer to the first offer came with a 2xx code */
};

static inline enum party_state party_state(const struct leg *party)
{
	return party->notes[NOTE_STATE];
}

static inline void party_advance(struct leg *party, enum party_state state)
{
	if (state > party_state(party))
		party->notes[NOTE_STATE] = state;
}

/* It is the same in every process, and 0 only for no branch. */
static inline __u32 party_branch_digest(struct span via_branch)
{
	if (!via_branch.length)
		return 0;
	return (__u32)hash_with_key((uint64_t[2]){ 0 }, via_branch.data, via_branch.length) ?: 1;
}

/* Returns the number of the call's last answer. */
static inline __u32 party_last_answer(const struct call *call)
{
	__u32 last = 0;

	for (size_t i = 0; i < call->leg_count; i++) {
		if (call->legs[i].notes[NOTE_ANSWER] > last)
			last = call->legs[i].notes[NOTE_ANSWER];
	}
	return last;
}
