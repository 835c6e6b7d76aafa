/* SPDX-License-Identifier: BSD-2-Clause */
#include "crypto/suite.h"

#include "portable.h"

/*
 * AES-192 is left out. libsrtp2 2.5 derives its session keys otherwise than RFC 6188 does, so it
 * would fail either with the parties that use libsrtp2 or with those that do not.
 */
static const struct suite suites[] = {
	{ "AES_CM_128_HMAC_SHA1_80", 16, 14, 10, 10, false },
	{ "AES_CM_128_HMAC_SHA1_32", 16, 14, 4, 10, false },
	{ "AES_256_CM_HMAC_SHA1_80", 32, 14, 10, 10, false },
	{ "AES_256_CM_HMAC_SHA1_32", 32, 14, 4, 10, false },
	/* Phones still send these two names, which are from before RFC 6188. */
	{ "AES_CM_256_HMAC_SHA1_80", 32, 14, 10, 10, false },
	{ "AES_CM_256_HMAC_SHA1_32", 32, 14, 4, 10, false },
	{ "AEAD_AES_128_GCM", 16, 12, 16, 16, true },
	{ "AEAD_AES_256_GCM", 32, 12, 16, 16, true },
};

const struct suite *suite_find(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(suites); i++)
		if (span_is_like(span_of(name), suites[i].name))
			return &suites[i];
	return NULL;
}

size_t suite_key_length(const char *name)
{
	const struct suite *suite = suite_find(name);

	return suite ? suite->key_length + suite->salt_length : 0;
}

bool suite_is_fast(const char *name)
{
	const struct suite *suite = suite_find(name);

	return suite && !suite->aead && suite->key_length == 16;
}

const char *suite_obstacle(const struct sdes_key *key)
{
	const struct suite *suite = suite_find(key->suite);

	if (!suite)
		return "the suite is not one that can be checked";
	if (key->unauthenticated)
		return "UNAUTHENTICATED_SRTP leaves no tag to check";
	if (suite->aead && key->srtp_unencrypted)
		return "UNENCRYPTED_SRTP is not defined for the suite";
	if (key->length != suite->key_length + suite->salt_length)
		return "the key is malformed, or not as long as the suite requires";
	return key->mki_length > MKI_MAX_BYTES ? "the MKI is longer than 128 bytes" : NULL;
}

size_t suite_srtcp_trailer(const struct sdes_key *key)
{
	const struct suite *suite = suite_find(key->suite);

	return SRTCP_INDEX_BYTES + key->mki_length + (suite->aead ? 0 : suite->srtcp_tag_length);
}
