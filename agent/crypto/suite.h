/* SPDX-License-Identifier: BSD-2-Clause */
/* One SRTP or SRTCP packet, one SDES key, and libsrtp2's word on whether they belong together. */
#pragma once

#include "crypto/keys.h"

/* Starts the library, which takes some 60 ms: too long for the first keyed call to wait. */
bool suite_start(void);

/* Why packets cannot be checked against this key, as a phrase; NULL if they can. */
const char *suite_obstacle(const struct sdes_key *key);

/* The rest take only a key without an obstacle. */

/* How far from the end of an SRTCP packet its index is. */
size_t suite_srtcp_trailer(const struct sdes_key *key);

/* Both take a packet of any length. Neither knows of replays. */
bool suite_verify_srtp(const struct sdes_key *key, const __u8 *payload, size_t length,
		       __u32 rollovers);
bool suite_verify_srtcp(const struct sdes_key *key, const __u8 *payload, size_t length);
