/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The steps of AES in constant time, on four blocks at once, for XDP and for the key schedule that
 * the agent makes for it. There are no tables, and no branch or index depends on a secret.
 *
 * The state is bitsliced: word i holds bit i of all 64 bytes, and a byte's place in the word is
 * 16 * row + 4 * column + block. It is also fixsliced (Adomnicai and Peyrin, "Fixslicing AES-like
 * Ciphers", 2020): ShiftRows is never carried out. After round n, a byte lies n * row columns to
 * the right of where AES has it, and MixColumns and the round keys allow for that.
 */
#pragma once

#include "portable.h"

#define AES_BLOCK_BYTES 16
#define AES_128_ROUNDS	10

#define AES_FIRST_BLOCK 0x1111111111111111ULL /* the places of block 0 */

struct aes_state {
	__u64 bit[8];
};

/*
 * SubBytes, as the circuit of 113 gates that Cagdas Calik derived from Boyar and Peralta's ("A new
 * combinational logic minimization technique with applications to cryptology", 2010). The names are
 * the circuit's. Each gate stands close to its first use, since BPF has few registers.
 */
SHARED void aes_sub_bytes(struct aes_state *state)
{
	__u64 *bit = state->bit;
	const __u64 u0 = bit[7], u1 = bit[6], u2 = bit[5], u3 = bit[4];
	const __u64 u4 = bit[3], u5 = bit[2], u6 = bit[1], u7 = bit[0];

	/* A change of basis, and the products that lead from GF(256) down to GF(16). */
	const __u64 t0 = u1 ^ u2, y14 = u3 ^ u5, y13 = u0 ^ u6, y12 = y13 ^ y14, t1 = u4 ^ y12;
	const __u64 y15 = t1 ^ u5, y20 = t1 ^ u1, y9 = u0 ^ u3, y8 = u0 ^ u5;
	const __u64 y1 = t0 ^ u7, y4 = y1 ^ u3, y2 = y1 ^ u0, y5 = y1 ^ u6;
	const __u64 t2 = y12 & y15, y3 = y5 ^ y8, y6 = y15 ^ u7;
	const __u64 t17 = (y3 & y6) ^ t2 ^ y20, t6 = (y4 & u7) ^ t2;
	const __u64 y11 = y20 ^ y9, y10 = y15 ^ t0, y17 = y10 ^ y11, t12 = y9 & y11;
	const __u64 t14 = (y14 & y17) ^ t12, t21 = t17 ^ t14, t16 = (y8 & y10) ^ t12;
	const __u64 t22 = t6 ^ t16 ^ y10 ^ y8, y16 = t0 ^ y11, t7 = y13 & y16, y7 = u7 ^ y11;
	const __u64 t23 = (y5 & y1) ^ t7 ^ t14 ^ y13 ^ y16, t24 = (y2 & y7) ^ t7 ^ t16 ^ u0 ^ y16;

	/* The inverse in GF(16). */
	const __u64 t25 = t21 ^ t22, t26 = t21 & t23, t27 = t24 ^ t26, t29 = (t25 & t27) ^ t22;
	const __u64 t33 = ((t22 ^ t26) & (t23 ^ t24)) ^ t24, t36 = t24 & (t27 ^ t33);
	const __u64 t37 = t36 ^ t23 ^ t33, t40 = t25 ^ (t29 & (t27 ^ t36));

	/* The products that lead back up, and the affine map. */
	const __u64 t42 = t29 ^ t33, t41 = t40 ^ t37, t45 = t42 ^ t41;
	const __u64 z15 = t42 & y9, tc1 = z15 ^ (t45 & y14), tc2 = (t37 & y3) ^ tc1;
	const __u64 t44 = t33 ^ t37, tc3 = (t44 & y12) ^ tc2, tc21 = tc2 ^ (t33 & y4);
	const __u64 z0 = t44 & y15, tc4 = z0 ^ (t33 & u7), tc5 = (t37 & y6) ^ z0;
	const __u64 t43 = t29 ^ t40, z3 = t43 & y16, tc6 = z3 ^ (t40 & y1), s3 = tc3 ^ tc6 ^ tc5;
	const __u64 tc14 = tc4 ^ z3 ^ (t29 & y7), tc18 = (t40 & y5) ^ tc1 ^ tc14;
	const __u64 z12 = t43 & y13, tc8 = (t45 & y17) ^ tc6, tc16 = (t42 & y11) ^ tc8;
	const __u64 tc10 = tc8 ^ (t41 & y10) ^ z12 ^ tc4, tc17 = (t29 & y2) ^ tc10;

	bit[0] = ~(z12 ^ tc18);
	bit[1] = ~(tc10 ^ tc18);
	bit[2] = tc21 ^ tc17;
	bit[3] = tc14 ^ s3;
	bit[4] = s3;
	bit[5] = ~(tc17 ^ z15 ^ tc16 ^ (t41 & y8));
	bit[6] = ~(s3 ^ tc16);
	bit[7] = tc3 ^ tc16;
}

/* Keeps the compiler from starting on the next step early, for which BPF lacks the registers. */
SHARED void aes_step_done(void)
{
	__asm__ volatile("" ::: "memory");
}

/* Hides where a value came from, so that the compiler does not rearrange the steps around it. */
SHARED __u64 aes_opaque(__u64 word)
{
	__asm__("" : "+r"(word));
	return word;
}

SHARED __u64 aes_rotate(__u64 word, const int bits)
{
	return word >> bits | word << (64 - bits);
}

/* Gives each place the bit that lies so many rows down and columns to the right, wrapping round. */
SHARED __u64 aes_neighbour(__u64 word, const int rows, const int columns)
{
	const __u64 unwrapped = (0xffffULL >> 4 * columns) * 0x0001000100010001ULL;

	if (columns) {
		__u64 wrapped = word << (16 - 4 * columns);

		/* This choice between two words takes fewer steps than the one that clang would
		 * make. */
		word = wrapped ^ (aes_opaque(wrapped ^ word >> 4 * columns) & unwrapped);
	}
	return aes_rotate(word, 16 * rows);
}

/*
 * MixColumns and AddRoundKey. `skew` is the round's number modulo 4. A byte a, with b, c and d
 * below it, becomes 2(a + b) + b + (c + d); and doubling moves each bit up by one word.
 */
SHARED void aes_mix_columns(struct aes_state *state, const struct aes_state *key, const int skew)
{
	const __u64 top_below = aes_neighbour(state->bit[7], 1, skew);
	const __u64 top = state->bit[7] ^ top_below;
	__u64 carried = 0;

#pragma GCC unroll 8
	for (int i = 0; i < 8; i++) {
		__u64 below = i == 7 ? top_below : aes_neighbour(state->bit[i], 1, skew);
		__u64 sum = i == 7 ? top : state->bit[i] ^ below;
		__u64 overflow = 0x1b >> i & 1 ? top : 0;

		state->bit[i] = carried ^ overflow ^ below ^ aes_neighbour(sum, 2, 2 * skew % 4) ^
				key->bit[i];
		carried = sum;
		aes_step_done();
	}
}

/* Swaps the bits of `low` that lie `shift` above `mask` with those of `high` that lie within it. */
SHARED void aes_swap_bits(__u64 *low, __u64 *high, const int shift, const __u64 mask)
{
	__u64 difference = (*low >> shift ^ *high) & mask;

	*high ^= difference;
	*low ^= difference << shift;
}

/* Exchanges one bit of every bit's word number, `word`, with one of its place, `place`. */
SHARED void aes_transpose(struct aes_state *state, const int word, const int place)
{
	const __u64 mask = ~0ULL / ((1ULL << place) + 1);

#pragma GCC unroll 8
	for (int i = 0; i < 8; i++)
		if (!(i & word))
			aes_swap_bits(&state->bit[i], &state->bit[i | word], place, mask);
}

/* From bytes to slices. Word b is the first half of block b, little-endian, and b + 4 the second.
 */
SHARED void aes_slice(struct aes_state *state)
{
	aes_transpose(state, 4, 8);
	aes_transpose(state, 4, 16);
	aes_transpose(state, 4, 32);
	aes_transpose(state, 4, 4);
	aes_transpose(state, 2, 2);
	aes_transpose(state, 1, 1);
}

/* The way back, after the last round, which leaves the odd rows two columns off. */
SHARED void aes_unslice(struct aes_state *state)
{
	aes_transpose(state, 1, 1);
	aes_transpose(state, 2, 2);
	aes_transpose(state, 4, 4);
	aes_transpose(state, 4, 32);
	aes_transpose(state, 4, 16);
	aes_transpose(state, 4, 8);
#pragma GCC unroll 4
	for (int i = 0; i < 4; i++)
		aes_swap_bits(&state->bit[i], &state->bit[i + 4], 0, 0xff00ff00ff00ff00ULL);
}

/*
 * A round key is the same for all four blocks, so it is stored with four slices to a word. With
 * thousands of calls, unpacking it for each packet costs less than the cache misses that it saves.
 */
struct aes_round_key {
	__u64 packed[2];
};

SHARED void aes_unpack_key(struct aes_state *key, const struct aes_round_key *stored)
{
#pragma GCC unroll 8
	for (int i = 0; i < 8; i++)
		key->bit[i] = (stored->packed[i / 4] >> i % 4 & AES_FIRST_BLOCK) * 0xf;
}
