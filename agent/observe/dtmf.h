/* SPDX-License-Identifier: BSD-2-Clause */
/* Finds the digits in a party's telephone events (RFC 4733), once each. It keeps no time. */
#pragma once

#include "flow_table.h"

/* A packet that is so many digits late would be taken for a new one. */
#define DTMF_REMEMBERED 8

struct dtmf_digit {
	char key; /* 0 to 9, *, # or A to D; or NUL for no digit */
	__u32 duration_ms;
};

/* All zeroes is a party that has pressed no key. */
struct dtmf {
	struct dtmf_press {
		__u32 ssrc;
		__u32 start;   /* its timestamp */
		__u32 segment; /* how far after `start` its last segment began */
		__u32 ticks;
		__u32 rate;
		char key;
		bool ended;
		bool told;
	} presses[DTMF_REMEMBERED]; /* newest first; no other can be untold */
};

/*
 * Takes a plain RTP packet of an event type whose clock has that rate. Returns how many digits it
 * completes: the one before it, if that one's end was lost, and its own.
 */
size_t dtmf_take(struct dtmf *dtmf, const __u8 *packet, size_t length, __u32 rate,
		 struct dtmf_digit digits[2]);

/* Stops waiting for the end of a digit. Returns false if none is open. */
bool dtmf_finish(struct dtmf *dtmf, struct dtmf_digit *digit);
