/* SPDX-License-Identifier: BSD-2-Clause */
/* One SRTP or SRTCP packet, one SDES key, and libsrtp2's word on whether they belong together. */
#pragma once

#include "forward/terms.h"

/* Why packets cannot be checked against this key, as a phrase; NULL if they can. */
const char *suite_obstacle(const struct sdes_key *key);

/* The rest take only a key without an obstacle. */

/* How far from the end of an SRTCP packet its index is. */
size_t suite_srtcp_trailer(const struct sdes_key *key);

/* Neither knows of replays. Both need at least the packet's fixed header. */
bool suite_verify_srtp(const struct sdes_key *key, const __u8 *payload, size_t length,
		       __u32 rollovers);
bool suite_verify_srtcp(const struct sdes_key *key, const __u8 *payload, size_t length);
