/* SPDX-License-Identifier: BSD-2-Clause */
/* The SRTP crypto suites that the relay knows, by their names in SDP. */
#pragma once

#include "crypto/keys.h"

#define SRTCP_INDEX_BYTES 4
#define MKI_MAX_BYTES	  128

struct suite {
	const char *name;
	__u8 key_length;
	__u8 salt_length;
	__u8 tag_length;
	__u8 srtcp_tag_length;
	bool aead; /* AES-GCM (RFC 7714), rather than counter mode and HMAC-SHA1 */
};

/* NULL for a name that is not known. Letter case does not count. */
const struct suite *suite_find(const char *name);

/* The length of a master key and its salt together; 0 for a name that is not known. */
size_t suite_key_length(const char *name);

/* Can XDP end SRTP of this suite? */
bool suite_is_fast(const char *name);

/* Why this key cannot be used, as a phrase; NULL if it can. */
const char *suite_obstacle(const struct sdes_key *key);

/* How far from the end of an SRTCP packet its index is. The key must have no obstacle. */
size_t suite_srtcp_trailer(const struct sdes_key *key);
