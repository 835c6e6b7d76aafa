/* SPDX-License-Identifier: BSD-2-Clause */
/* SHA-1's compression function (FIPS 180-4), for XDP and for the HMAC keys that it is given. */
#pragma once

#include "portable.h"

#define SHA1_BLOCK_BYTES 64
#define SHA1_WORDS	 5

struct sha1_state {
	__u32 word[SHA1_WORDS];
};

struct sha1_block {
	__be32 word[SHA1_BLOCK_BYTES / 4];
};

#define SHA1_INITIAL                                                               \
	{                                                                          \
		{                                                                  \
			0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476, 0xc3d2e1f0 \
		}                                                                  \
	}

SHARED __u32 sha1_rotate(__u32 word, const int bits)
{
	return word << bits | word >> (32 - bits);
}

SHARED void sha1_compress(struct sha1_state *state, const struct sha1_block *block)
{
	__u32 a = state->word[0], b = state->word[1], c = state->word[2], d = state->word[3];
	__u32 e = state->word[4];
	/* It is volatile so that the few registers of BPF are left to the five words above. */
	volatile __u32 schedule[16];

#pragma GCC unroll 80
	for (int t = 0; t < 80; t++) {
		__u32 word, next;

		if (t < 16)
			word = bpf_ntohl(block->word[t]);
		else
			word = sha1_rotate(schedule[(t - 3) % 16] ^ schedule[(t - 8) % 16] ^
						   schedule[(t - 14) % 16] ^ schedule[t % 16],
					   1);
		schedule[t % 16] = word;
		if (t < 20)
			next = e + word + 0x5a827999 + (d ^ (b & (c ^ d)));
		else if (t < 40)
			next = e + word + 0x6ed9eba1 + (b ^ c ^ d);
		else if (t < 60)
			next = e + word + 0x8f1bbcdc + (c & d) + (b & (c ^ d));
		else
			next = e + word + 0xca62c1d6 + (b ^ c ^ d);
		next += sha1_rotate(a, 5);
		e = d;
		d = c;
		c = sha1_rotate(b, 30);
		b = a;
		a = next;
	}
	state->word[0] += a;
	state->word[1] += b;
	state->word[2] += c;
	state->word[3] += d;
	state->word[4] += e;
}
