/* SPDX-License-Identifier: BSD-2-Clause */
/* A party that speaks SRTP by libsrtp2, which is the reference for the relay's own. */
#pragma once

#include "crypto/keys.h"

#define MEDIA_ROOM 2400

struct media {
	size_t length;
	__u8 bytes[MEDIA_ROOM] __attribute__((aligned(4)));
};

/* The same numbers for the same seed, on any machine. */
void seed_numbers(__u64 seed);
__u32 some_number(__u32 below);

struct sdes_key some_key(const char *suite, __u8 mki_length);

/* Packets of exactly that length, with random contents. RTP may have CSRCs and an extension. */
struct media some_rtp(__u32 ssrc, __u16 sequence, size_t length);
struct media some_rtcp(__u32 ssrc, size_t length);

bool media_equal(const struct media *a, const struct media *b);

/* Starts libsrtp2, for a test that calls it directly. */
void srtp_party_start(void);

/* A party either sends or receives, under one key and any SSRC. */
struct srtp_party;
struct srtp_party *srtp_party_open(const struct sdes_key *key, bool sends);
void srtp_party_close(struct srtp_party *party);

/* Both tell RTP from RTCP by themselves. */
struct media srtp_party_protect(struct srtp_party *party, const struct media *plain);
/* The result has length 0 if libsrtp2 refuses the packet. */
struct media srtp_party_unprotect(struct srtp_party *party, const struct media *secure);
