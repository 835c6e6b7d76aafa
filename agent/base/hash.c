/* SPDX-License-Identifier: BSD-2-Clause */
/* libcrypto has SipHash too, but its EVP interface costs several times the hash of a short key. */
#include "base/hash.h"

#include <endian.h>
#include <stdbool.h>

static uint64_t rotate(uint64_t value, int bits)
{
	return value << bits | value >> (64 - bits);
}

static inline void sip_rounds(uint64_t v[4], int rounds)
{
	while (rounds--) {
		v[0] += v[1];
		v[2] += v[3];
		v[1] = rotate(v[1], 13) ^ v[0];
		v[3] = rotate(v[3], 16) ^ v[2];
		v[0] = rotate(v[0], 32) + v[3];
		v[2] += v[1];
		v[1] = rotate(v[1], 17) ^ v[2];
		v[3] = rotate(v[3], 21) ^ v[0];
		v[2] = rotate(v[2], 32);
	}
}

static inline void sip_absorb(uint64_t v[4], uint64_t word)
{
	v[3] ^= word;
	sip_rounds(v, 2);
	v[0] ^= word;
}

uint64_t hash_with_key(const uint64_t key[2], const void *data, size_t length)
{
	uint64_t v[4] = { key[0] ^ 0x736f6d6570736575, key[1] ^ 0x646f72616e646f6d,
			  key[0] ^ 0x6c7967656e657261, key[1] ^ 0x7465646279746573 };
	const unsigned char *bytes = data;
	size_t whole = length & ~(size_t)7;
	uint64_t word;

	for (size_t i = 0; i < whole; i += sizeof(word)) {
		memcpy(&word, bytes + i, sizeof(word));
		sip_absorb(v, le64toh(word));
	}
	word = (uint64_t)length << 56;
	for (size_t i = whole; i < length; i++)
		word |= (uint64_t)bytes[i] << 8 * (i - whole);
	sip_absorb(v, word);
	v[2] ^= 0xff;
	sip_rounds(v, 4);
	return v[0] ^ v[1] ^ v[2] ^ v[3];
}

uint64_t hash_bytes(const void *data, size_t length)
{
	static uint64_t key[2];
	static bool drawn;

	if (!drawn) {
		arc4random_buf(key, sizeof(key));
		drawn = true;
	}
	return hash_with_key(key, data, length);
}
