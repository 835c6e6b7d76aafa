/* SPDX-License-Identifier: BSD-2-Clause */
/* SHA-1's compression function (FIPS 180-4), for XDP and for the HMAC keys that it is given. */
#pragma once

#include "srtp/bits.h"

#define SHA1_BLOCK_BYTES 64
#define SHA1_WORDS	 5

struct sha1_state {
	__u32 word[SHA1_WORDS];
};

struct sha1_block {
	union {
		__be32 word[SHA1_BLOCK_BYTES / 4];
		__be64 pair[SHA1_BLOCK_BYTES / 8];
	};
};

#define SHA1_INITIAL                                                               \
	{                                                                          \
		{                                                                  \
			0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476, 0xc3d2e1f0 \
		}                                                                  \
	}

/* Rotates each word of a pair to the left. */
SHARED __u64 sha1_rotate_pair(__u64 pair, const int bits)
{
	const __u64 wrapped = ((1ULL << bits) - 1) * 0x100000001;

	return choose_bits(wrapped, pair >> (32 - bits), pair << bits);
}

/*
 * Returns words 2n and 2n + 1 of the message schedule, the first on top. From word 32 on, the
 * standard's recurrence is applied to itself, which doubles each distance and so keeps pairs whole.
 */
SHARED __u64 sha1_schedule(volatile __u64 past[16], const struct sha1_block *block, const int n)
{
	__u64 pair;

	if (n < 8)
		pair = bpf_be64_to_cpu(block->pair[n]);
	else if (n < 16)
		pair = sha1_rotate_pair((past[n - 2] << 32 | past[n - 1] >> 32) ^ past[n - 4] ^
						past[n - 7] ^ past[n - 8],
					1);
	else
		pair = sha1_rotate_pair(past[(n - 3) % 16] ^ past[(n - 8) % 16] ^
						past[(n - 14) % 16] ^ past[n % 16],
					2);
	past[n % 16] = pair;
	return pair;
}

/* BPF cannot rotate. But beside a copy of itself, a word is rotated by one shift to the right. */
SHARED __u64 sha1_twice(__u32 word)
{
	return opaque((__u64)word << 32) | word;
}

SHARED void sha1_compress(struct sha1_state *state, const struct sha1_block *block)
{
	static const __u32 constants[] = { 0x5a827999, 0x6ed9eba1, 0x8f1bbcdc, 0xca62c1d6 };
	__u64 a = sha1_twice(state->word[0]), b = sha1_twice(state->word[1]), pair = 0;
	__u32 c = state->word[2], d = state->word[3], e = state->word[4];
	/* It is volatile so that the few registers of BPF are left to the words above. */
	volatile __u64 past[16];

#pragma GCC unroll 80
	for (int t = 0; t < 80; t++) {
		__u32 next;

		if (t % 2 == 0)
			pair = sha1_schedule(past, block, t / 2);
		/* The terms are added in the order in which they become known. */
		next = opaque(e + (__u32)(t % 2 ? pair : pair >> 32) + constants[t / 20]);
		if (t < 20)
			next += d ^ ((__u32)b & (c ^ d));
		else if (t >= 40 && t < 60)
			next = opaque(next + (c & d)) + ((__u32)b & (c ^ d));
		else
			next += opaque(c ^ d) ^ (__u32)b;
		next = opaque(next) + (__u32)(a >> 27);
		e = d;
		d = c;
		c = opaque(b >> 2);
		b = a;
		a = opaque(sha1_twice(next));
	}
	state->word[0] += a;
	state->word[1] += b;
	state->word[2] += c;
	state->word[3] += d;
	state->word[4] += e;
}
