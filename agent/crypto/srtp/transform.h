/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * One packet under one key: SRTP and SRTCP as RFC 3711, 6188 and 7714 have them. The caller says
 * which index the packet has, and sees to it that none is used twice.
 */
#pragma once

#include "crypto/srtp/primitives.h"
#include "crypto/suite.h"

#define SALT_BYTES 14

/* The most by which a packet grows. */
#define SRTP_MAX_GROWTH (SRTCP_INDEX_BYTES + MKI_MAX_BYTES + GCM_TAG_BYTES)

struct session_keys {
	struct aes_key cipher;
	__u8 auth[HMAC_SHA1_BYTES];
	__u8 salt[SALT_BYTES];
	bool encrypts;
};

struct transform {
	const struct suite *suite;
	struct session_keys rtp;
	struct session_keys rtcp;
	__u32 mki;
	__u8 mki_length;
};

/* The length of an RTP header with its CSRCs and extension; 0 if the packet is too short for it. */
size_t rtp_header_length(const __u8 *packet, size_t length);

/* Derives the session keys. False if the key has a suite_obstacle(). */
bool transform_init(struct transform *transform, const struct sdes_key *key);

/*
 * These take a packet of any length, and return the length of the result, or 0 if there is none.
 * Sealing works in place, and needs SRTP_MAX_GROWTH bytes of room. Opening leaves `packet` as it
 * is, and needs as many bytes at `plain`.
 */
size_t transform_seal_rtp(const struct transform *transform, __u8 *packet, size_t length,
			  __u64 index);
size_t transform_open_rtp(const struct transform *transform, const __u8 *packet, size_t length,
			  __u64 index, __u8 *plain);
size_t transform_seal_rtcp(const struct transform *transform, __u8 *packet, size_t length,
			   __u32 index);
size_t transform_open_rtcp(const struct transform *transform, const __u8 *packet, size_t length,
			   __u32 *index, __u8 *plain);

/* For a packet that passes end to end: is it from someone who has the key? */
bool transform_verify_rtp(const struct sdes_key *key, const __u8 *packet, size_t length,
			  __u32 rollovers);
bool transform_verify_rtcp(const struct sdes_key *key, const __u8 *packet, size_t length);
