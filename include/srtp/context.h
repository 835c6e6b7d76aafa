/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What XDP and the agent share of SRTP. A context (RFC 3711, section 3.2) is one master key in one
 * direction, with the record of which indexes have been used under it. A flow's rule names its two
 * contexts by number, and the same number finds their session keys in a map apart.
 *
 * Both maps are pinned and outlive the agent, so these structs are a stored format. Any change to
 * them needs a new SRTP_TABLE_VERSION, and a migration from the old one.
 */
#pragma once

#include "srtp/aes.h"
#include "srtp/sha1.h"

#define SRTP_TABLE_VERSION 1

#define SRTP_MAX_CONTEXTS 0x10000 /* number 0 stands for none */
#define SRTP_STREAMS	  16
#define SRTP_WINDOW_WORDS 4

enum srtp_stream_kind {
	SRTP_STREAM_FREE,
	SRTP_STREAM_RTP,
	SRTP_STREAM_RTCP, /* received only: all SRTCP that is sent shares one counter */
};

/*
 * One SSRC under one key. Either path writes `highest`, `window` and `used`, as srtp/window.h has
 * it. The agent alone writes the rest, so the first packet of an SSRC takes the socket path.
 */
struct srtp_stream {
	__u64 highest; /* index */
	__u64 window[SRTP_WINDOW_WORDS];
	__u32 used; /* srtp_time() of the last packet */

	__u32 ssrc;
	__u32 sent_ssrc; /* what it is sent as */
	__u16 shift;	 /* is added to the sequence numbers that are sent */
	__u8 kind;	 /* enum srtp_stream_kind */
	__u8 resumed; /* `highest` is from a record, so only the agent can place the next packet */
	__u8 payload_type; /* of its first packet, which tells a bundle's streams apart */
	__u8 pad[7];
};

#define SRTP_FINGERPRINT_BYTES 16

struct srtp_context {
	__u8 fingerprint[SRTP_FINGERPRINT_BYTES]; /* a hash of the key; zero if there is none */
	__u32 owner; /* the RTP flow that receives under it; all that send under a key share one */
	__u32 srtcp_next;  /* the next SRTCP index to send */
	__u32 srtcp_limit; /* the first that no record has reserved */
	__u32 forgotten;   /* how many streams have made room for others */
	__u8 pad[32];
	struct srtp_stream streams[SRTP_STREAMS];
};

/* The session keys of AES_CM_128_HMAC_SHA1, as XDP uses them. It never has a master key. */
struct srtp_fast_keys {
	__u32 version; /* odd while the agent changes this, or gives a stream's place to another */
	__u8 tag_length; /* 0 if XDP has no keys for the context */
	__u8 has_others; /* the party has further keys, which the agent tries if the tag is bad */
	__u8 pad[2];
	__u8 diverted[16]; /* a bit for each payload type that a bundle sends to another peer */
	__u8 reserved[16];
	struct sha1_state inner; /* HMAC, after the block that holds the key */
	struct sha1_state outer;
	struct aes_round_key rounds[AES_128_ROUNDS + 1]; /* the first has the salt added */
};

_Static_assert(sizeof(struct srtp_stream) == 64 && sizeof(struct srtp_context) == 17UL * 64 &&
		       sizeof(struct srtp_fast_keys) == 4UL * 64,
	       "each fills whole cache lines");

/* A time in units of about a millisecond, which wraps round. */
SHARED __u32 srtp_time(__u64 now)
{
	return now >> 20;
}

/* Returns where in `streams` the SSRC is, or -1. */
SHARED int srtp_find_place(const struct srtp_context *context, enum srtp_stream_kind kind,
			   __u32 ssrc)
{
	for (int i = 0; i < SRTP_STREAMS; i++)
		if (READ_ONCE(context->streams[i].kind) == kind &&
		    READ_ONCE(context->streams[i].ssrc) == ssrc)
			return i;
	return -1;
}

SHARED struct srtp_stream *srtp_find_stream(struct srtp_context *context,
					    enum srtp_stream_kind kind, __u32 ssrc)
{
	int place = srtp_find_place(context, kind, ssrc);

	return place < 0 ? NULL : &context->streams[place];
}
