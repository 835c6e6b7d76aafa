/* SPDX-License-Identifier: BSD-2-Clause */
#include "crypto/fingerprint.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <stdio.h>

static const struct {
	const char *name;
	size_t length;
	const EVP_MD *(*function)(void);
} hashes[] = {
	[FINGERPRINT_NONE] = { "none", 0, EVP_md_null },
	[FINGERPRINT_SHA1] = { "sha-1", 20, EVP_sha1 },
	[FINGERPRINT_SHA224] = { "sha-224", 28, EVP_sha224 },
	[FINGERPRINT_SHA256] = { "sha-256", 32, EVP_sha256 },
	[FINGERPRINT_SHA384] = { "sha-384", 48, EVP_sha384 },
	[FINGERPRINT_SHA512] = { "sha-512", 64, EVP_sha512 },
};

int fingerprint_parse(struct span text, struct fingerprint *fingerprint)
{
	struct span name = span_word(&text);
	struct fingerprint read = { .hash = FINGERPRINT_SHA512 };
	struct fingerprint_text digits;
	size_t length;

	while (read.hash && !span_is_like(name, hashes[read.hash].name))
		read.hash--;
	if (!read.hash)
		return -ENOTSUP;
	if (span_copy(digits.text, sizeof(digits.text), span_trim(text)) ||
	    !OPENSSL_hexstr2buf_ex(read.digest, sizeof(read.digest), &length, digits.text, ':') ||
	    length != hashes[read.hash].length)
		return -EINVAL;
	*fingerprint = read;
	return 0;
}

struct fingerprint_text fingerprint_format(const struct fingerprint *fingerprint)
{
	struct fingerprint_text out;
	char *end = stpcpy(out.text, hashes[fingerprint->hash].name);

	for (size_t i = 0; i < hashes[fingerprint->hash].length; i++)
		end += snprintf(end, sizeof(":00"), "%c%02X", i ? ':' : ' ',
				fingerprint->digest[i]);
	return out;
}

struct fingerprint fingerprint_of(enum fingerprint_hash hash, const __u8 *der, size_t length)
{
	struct fingerprint made = { .hash = hash };

	if (!EVP_Digest(der, length, made.digest, NULL, hashes[hash].function(), NULL))
		return (struct fingerprint){ .hash = FINGERPRINT_NONE };
	return made;
}

int fingerprints_add(struct fingerprints *set, struct span text)
{
	struct fingerprint added;
	int rc = fingerprint_parse(text, &added);

	if (rc)
		return rc;
	if (!set->count || added.hash > set->items[0].hash)
		*set = (struct fingerprints){ .count = 1, .items = { added } };
	else if (added.hash == set->items[0].hash && set->count < FINGERPRINTS_MAX &&
		 !fingerprints_contain(set, &added))
		set->items[set->count++] = added;
	return 0;
}

bool fingerprints_contain(const struct fingerprints *set, const struct fingerprint *fingerprint)
{
	for (size_t i = 0; i < set->count; i++)
		if (memcmp(&set->items[i], fingerprint, sizeof(*fingerprint)) == 0)
			return true;
	return false;
}

bool fingerprints_equal(const struct fingerprints *a, const struct fingerprints *b)
{
	for (size_t i = 0; i < a->count; i++)
		if (!fingerprints_contain(b, &a->items[i]))
			return false;
	return a->count == b->count;
}
