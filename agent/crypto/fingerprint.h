/* SPDX-License-Identifier: BSD-2-Clause */
/* The value of a=fingerprint (RFC 8122), which ties a certificate to the signalling. */
#pragma once

#include "base/span.h"
#include "portable.h"

#define FINGERPRINT_DIGEST_MAX 64
#define FINGERPRINTS_MAX       4 /* of one hash function; a party has one for each certificate */

/* From the weakest to the strongest. */
enum fingerprint_hash {
	FINGERPRINT_NONE,
	FINGERPRINT_SHA1,
	FINGERPRINT_SHA224,
	FINGERPRINT_SHA256,
	FINGERPRINT_SHA384,
	FINGERPRINT_SHA512,
};

/* The digest is padded with zeroes, so two of these can be compared with memcmp(). */
struct fingerprint {
	__u8 hash; /* enum fingerprint_hash */
	__u8 digest[FINGERPRINT_DIGEST_MAX];
};

/* Those of a party's fingerprints that count: the ones with its strongest hash function. */
struct fingerprints {
	__u8 count;
	struct fingerprint items[FINGERPRINTS_MAX];
};

struct fingerprint_text {
	char text[sizeof("sha-512") + 3 * FINGERPRINT_DIGEST_MAX];
};

/* Reads "sha-256 4A:AD:...". Returns -ENOTSUP for an unknown or broken hash, such as MD5. */
int fingerprint_parse(struct span text, struct fingerprint *fingerprint);
struct fingerprint_text fingerprint_format(const struct fingerprint *fingerprint);

/* The hash of the result is FINGERPRINT_NONE if OpenSSL refuses that function. */
struct fingerprint fingerprint_of(enum fingerprint_hash hash, const __u8 *der, size_t length);

/* Takes the value of one more a=fingerprint line. Fails as fingerprint_parse() does. */
int fingerprints_add(struct fingerprints *set, struct span text);
bool fingerprints_contain(const struct fingerprints *set, const struct fingerprint *fingerprint);
/* The order of the lines does not matter. */
bool fingerprints_equal(const struct fingerprints *a, const struct fingerprints *b);
