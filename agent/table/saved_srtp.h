/* SPDX-License-Identifier: BSD-2-Clause */
/* How far a flow has come under its SRTP keys, as a call's record keeps it. It holds no key. */
#pragma once

#include "srtp/context.h"

#define SAVED_CONTEXTS 4 /* the present key and the one before it, each way */

struct saved_stream {
	__u32 ssrc;
	__u32 sent_ssrc;
	__u64 highest; /* the highest index that is known to have been used */
	__u32 ahead;   /* how much further it had probably come, if that was not seen first-hand */
	__u32 rate;    /* indexes a second */
	__u16 shift;
	__u8 kind; /* enum srtp_stream_kind */
	__u8 payload_type;
};

struct saved_context {
	__u8 fingerprint[SRTP_FINGERPRINT_BYTES];
	bool sends;
	__u32 srtcp_limit;
	__u32 forgotten;
	struct saved_stream streams[SRTP_STREAMS]; /* up to the first that is free */
};

struct saved_srtp {
	__u64 time; /* when this was true, by the wall clock, in nanoseconds */
	struct saved_context contexts[SAVED_CONTEXTS]; /* up to the first with no fingerprint */
};
