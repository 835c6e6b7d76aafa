/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The steps of AES in constant time, on four blocks at once, for XDP and for the key schedule that
 * the agent makes for it. There are no tables, and no branch or index depends on a secret.
 *
 * The state is bitsliced (srtp/sbox.h), and also fixsliced (Adomnicai and Peyrin, "Fixslicing
 * AES-like Ciphers", 2020): ShiftRows is never carried out. After round n, a byte lies n * row
 * columns to the right of where AES has it, and MixColumns and the round keys allow for that.
 */
#pragma once

#include "srtp/sbox.h"

#define AES_BLOCK_BYTES 16
#define AES_128_ROUNDS	10

/*
 * Returns where a byte has its bit in each word. MixColumns spends its time on moving bytes to
 * their neighbours' places, and BPF cannot rotate, but it can reverse a word's bytes. In this order
 * that one instruction moves every byte by two rows and two columns.
 */
SHARED int aes_place(const int row, const int column, const int block)
{
	const int diagonal = (row - column) & 3;

	return (block % 2 | column % 2 << 1 | diagonal % 2 << 2 | block / 2 << 4 |
		diagonal / 2 << 5) ^
	       column / 2 * 0x38;
}

#define AES_EVEN_COLUMNS   0x3333333333333333ULL
#define AES_EVEN_DIAGONALS 0x0f0f0f0f0f0f0f0fULL

/* Keeps the compiler from starting on the next step early, for which BPF lacks the registers. */
SHARED void aes_step_done(void)
{
	__asm__ volatile("" ::: "memory");
}

SHARED __u64 aes_rotate(__u64 word, const int bits)
{
	return word >> bits | word << (64 - bits);
}

/* Gives each place the bit that lies two rows down and 2 * skew columns to the right. */
SHARED __u64 aes_opposite(__u64 word, const int skew)
{
	return skew % 2 ? __builtin_bswap64(word) : aes_rotate(word, 32);
}

/*
 * The same for one row and `skew` columns. That is a step to the next diagonal or along it, or a
 * step back and a move to the opposite place. A step carries in half of the places.
 */
SHARED __u64 aes_below(__u64 word, const int skew)
{
	switch (skew) {
	case 0:
		return choose_bits(AES_EVEN_DIAGONALS, word >> 4, aes_rotate(word, 32 - 4));
	case 1:
		return choose_bits(AES_EVEN_COLUMNS, word >> 2, aes_opposite(word << 2, 1));
	case 2:
		return aes_opposite(
			choose_bits(AES_EVEN_DIAGONALS, aes_rotate(word, 32 + 4), word << 4), 1);
	default:
		return aes_opposite(
			choose_bits(AES_EVEN_COLUMNS, aes_opposite(word >> 2, 1), word << 2), 0);
	}
}

/*
 * MixColumns and AddRoundKey. `skew` is the round's number modulo 4. A byte a, with b, c and d
 * below it, becomes 2(a + b) + b + (c + d); and doubling moves each bit up by one word.
 */
SHARED void aes_mix_columns(struct aes_state *state, const struct aes_state *key, const int skew)
{
	const __u64 last = state->bit[7], last_below = opaque(aes_below(last, skew));
	const __u64 top = opaque(last ^ last_below);
	__u64 carried = 0;

#pragma GCC unroll 8
	for (int i = 0; i < 8; i++) {
		const __u64 word = state->bit[i], overflow = 0x1b >> i & 1 ? top : 0;
		const __u64 below = i == 7 ? last_below : opaque(aes_below(word, skew));
		const __u64 sum = i == 7 ? top : opaque(word ^ below);

		state->bit[i] = carried ^ overflow ^ below ^ aes_opposite(sum, skew) ^ key->bit[i];
		carried = sum;
		aes_step_done();
	}
}

/* Of each 2 * `width` bits, exchanges the upper half in `low` with the lower half in `high`. */
SHARED void aes_exchange(__u64 *low, __u64 *high, const int width)
{
	const __u64 difference = opaque(*low >> width ^ *high) & ~0ULL / ((1ULL << width) + 1);

	*high = opaque(*high ^ difference);
	*low = opaque(*low ^ difference << width);
}

/*
 * Adds the last round key, and then the four blocks to `text`, which is in little-endian words.
 * Slices become bytes by a transposition, four words at a time since BPF has no room for more.
 */
SHARED void aes_finish(struct aes_state *state, const struct aes_state *key, __u64 text[8])
{
#pragma GCC unroll 2
	for (int i = 0; i < 8; i += 4) {
		__u64 a = state->bit[i] ^ key->bit[i], b = state->bit[i + 1] ^ key->bit[i + 1];
		__u64 c = state->bit[i + 2] ^ key->bit[i + 2],
		      d = state->bit[i + 3] ^ key->bit[i + 3];

		aes_exchange(&a, &b, 1);
		aes_exchange(&c, &d, 1);
		aes_exchange(&a, &c, 2);
		aes_exchange(&b, &d, 2);
		state->bit[i] = a, state->bit[i + 1] = b, state->bit[i + 2] = c,
		state->bit[i + 3] = d;
		aes_step_done();
	}
#pragma GCC unroll 2
	for (int block = 0; block < 2; block++) {
		__u64 a = state->bit[block], b = state->bit[block + 2];
		__u64 c = state->bit[block + 4], d = state->bit[block + 6];

		aes_exchange(&a, &c, 4);
		aes_exchange(&b, &d, 4);
		/* These are bytes now. b and c have the odd rows, which lie two columns off. */
		b = aes_rotate(opaque(aes_opposite(b, 1)), 32);
		c = aes_rotate(opaque(aes_opposite(c, 1)), 32);
		d = aes_rotate(d, 32);
		aes_exchange(&a, &d, 32);
		aes_exchange(&c, &b, 32);
		aes_exchange(&a, &d, 16);
		aes_exchange(&c, &b, 16);
		aes_exchange(&a, &c, 8);
		aes_exchange(&d, &b, 8);
		text[2 * block] ^= a, text[2 * block + 1] ^= b;
		text[2 * block + 4] ^= d, text[2 * block + 5] ^= c;
		aes_step_done();
	}
}

/*
 * A round key is the same for all four blocks, so it is stored with four slices to a word. With
 * thousands of calls, unpacking it for each packet costs less than the cache misses that it saves.
 */
struct aes_round_key {
	__u64 packed[2];
};

#define AES_FOUR_BLOCKS 0x30003ULL	      /* the places of a byte, from the lowest of them */
#define AES_ALL_BYTES	0x0000555500005555ULL /* those lowest places */

/* Adds `value` to byte `index` of the key for a round. */
SHARED void aes_pack_byte(struct aes_round_key *key, const int round, const int index, __u8 value)
{
	const int row = index % 4, column = (index / 4 + round * row) % 4;
	const int place = aes_place(row, column, column & 2);
	const __u64 spread = value | (__u64)value << 14;

	key->packed[0] ^= (spread & AES_FOUR_BLOCKS) << place;
	key->packed[1] ^= (spread >> 4 & AES_FOUR_BLOCKS) << place;
}

SHARED void aes_unpack_key(struct aes_state *key, const struct aes_round_key *stored)
{
#pragma GCC unroll 8
	for (int i = 0; i < 8; i++)
		key->bit[i] = (stored->packed[i / 4] >> aes_place(0, 0, i % 4) & AES_ALL_BYTES) *
			      AES_FOUR_BLOCKS;
}
