/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * AES in counter mode and HMAC-SHA1 (RFC 3711, section 4), on a copy of the packet. Only lengths,
 * which are public, decide a branch or an index.
 *
 * The steps are global functions, so that each is verified once and the loops around them are
 * short. They work in whole chunks, and run past the packet's end into room that is there for the
 * purpose.
 */
#pragma once

#include "../maps.h"
#include "srtp/context.h"

#define CIPHER_STEP __attribute__((noinline))

#define CHUNK	     64
#define RUN_CHUNKS   4	  /* are encrypted together, which is enough for audio */
#define TEXT_OFFSETS 2048 /* a power of two, so that a mask bounds an offset */
#define TEXT_MAX     (TEXT_OFFSETS - 2 * CHUNK) /* a longer packet takes the socket path */
#define TAG_MAX	     10

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "aes_finish() takes little-endian words");

struct cipher {
	__u8 text[TEXT_OFFSETS + 2 * CHUNK];
	struct aes_state states[RUN_CHUNKS];
	struct aes_state key; /* of the present round */
	struct sha1_state hash;
	struct sha1_block last;
	__u32 header; /* how much of the text is RTP header, which stays in the clear */
	__u32 chunks; /* that follow it */
};

static __always_inline void *text_at(struct cipher *cipher, __u64 offset)
{
	/* clang drops a mask that it can prove idle, and the verifier needs it. */
	barrier_var(offset);
	return &cipher->text[offset % TEXT_OFFSETS];
}

/* Returns the places of the counter's low byte, which is a block's last, in a set of blocks. */
static __always_inline __u64 counter_places(const int blocks)
{
	__u64 places = 0;

#pragma unroll
	for (int block = 0; block < 4; block++)
		places |= (__u64)(blocks >> block & 1) << aes_place(3, 3, block);
	return places;
}

/* Fills the states with a run's counter blocks, and adds the first round key. */
static __always_inline void begin_run(struct cipher *cipher, const struct srtp_fast_keys *keys,
				      __u32 ssrc, __u64 index, __u8 block)
{
	struct aes_round_key packed = keys->rounds[0];
	struct aes_state first;

#pragma unroll
	for (int i = 0; i < 4; i++)
		aes_pack_byte(&packed, 0, 7 - i, ssrc >> 8 * i);
#pragma unroll
	for (int i = 0; i < 6; i++)
		aes_pack_byte(&packed, 0, 13 - i, index >> 8 * i);
	aes_pack_byte(&packed, 0, 15, block);
	aes_unpack_key(&first, &packed);
	first.bit[0] ^= counter_places(0xa);
	first.bit[1] ^= counter_places(0xc);
#pragma unroll
	for (int i = 0; i < 8; i++) {
#pragma unroll
		for (int chunk = 0; chunk < RUN_CHUNKS; chunk++)
			cipher->states[chunk].bit[i] =
				first.bit[i] ^ (4 * chunk >> i & 1) * counter_places(0xf);
	}
}

/*
 * Adds the keystream to a run of the payload, from chunk `first` on. Each round is done for all of
 * its chunks, so its key is unpacked once. Even four copies of the S-box cost 10% more than one.
 */
CIPHER_STEP int crypt_run(struct cipher *cipher, const struct srtp_fast_keys *keys, __u32 ssrc,
			  __u64 index, __u32 first)
{
	/* These are volatile, to leave the registers to the S-box. */
	const struct aes_round_key *volatile rounds;
	volatile __u32 start, count;

	if (!cipher || !keys)
		return 0;
	rounds = keys->rounds;
	start = cipher->header + first * CHUNK;
	count = cipher->chunks - first;
	begin_run(cipher, keys, ssrc, index, first * 4);
#pragma nounroll
	for (__u64 round = 1; round <= AES_128_ROUNDS; round++) {
		const struct aes_round_key packed = rounds[round];

		aes_unpack_key(&cipher->key, &packed);
#pragma nounroll
		for (__u64 chunk = 0; chunk < RUN_CHUNKS && chunk < count; chunk++) {
			struct aes_state *state = opaque(&cipher->states[chunk]);

			aes_step_done();
			aes_sub_bytes(state);
			aes_step_done();
			if (round % 4 == 1)
				aes_mix_columns(state, &cipher->key, 1);
			else if (round % 4 == 3)
				aes_mix_columns(state, &cipher->key, 3);
			else if (round % 4 == 0)
				aes_mix_columns(state, &cipher->key, 0);
			else if (round < AES_128_ROUNDS)
				aes_mix_columns(state, &cipher->key, 2);
			else
				aes_finish(state, &cipher->key,
					   text_at(cipher, start + chunk * CHUNK));
			/*
			 * These keep each loop's test, so that a jump closes the loop. Linux 6.1
			 * refuses one that falls through to its start.
			 */
			barrier_var(chunk);
		}
		barrier_var(round);
	}
	/* No key stays behind in the scratch space, to outlive its leg. */
	cipher->key = (struct aes_state){ 0 };
#pragma unroll
	for (int chunk = 0; chunk < RUN_CHUNKS; chunk++)
		cipher->states[chunk] = (struct aes_state){ 0 };
	return 0;
}

/* Encrypts or decrypts the text between its header and `end`. */
static __always_inline void crypt_text(struct cipher *cipher, const struct srtp_fast_keys *keys,
				       __u32 ssrc, __u64 index, __u32 end)
{
	cipher->chunks = (end - cipher->header + CHUNK - 1) / CHUNK;
#pragma nounroll
	for (__u32 first = 0; first < TEXT_OFFSETS / CHUNK && first < cipher->chunks;
	     first += RUN_CHUNKS)
		crypt_run(cipher, keys, ssrc, index, first);
}

CIPHER_STEP int hash_block(struct sha1_state *hash, const struct sha1_block *block)
{
	if (hash && block)
		sha1_compress(hash, block);
	return 0;
}

static __always_inline void clear_chunk(struct cipher *cipher, __u32 offset)
{
	__builtin_memset((__u64 *)text_at(cipher, offset), 0, CHUNK);
}

/*
 * Leaves the HMAC of `length` bytes of text and the rollover counter in `hash`, in network byte
 * order. What followed those bytes is lost.
 */
CIPHER_STEP int hash_text(struct cipher *cipher, const struct srtp_fast_keys *keys, __u32 length,
			  __u32 rollovers)
{
	const __u32 size = length + sizeof(rollovers);
	/* SHA-1 ends a message with a one bit, zeroes, and its size in bits as 8 bytes. */
	const __u32 blocks = (size + 1 + 8 + CHUNK - 1) / CHUNK;

	if (!cipher || !keys)
		return 0;
	*(__be64 *)text_at(cipher, length) = bpf_cpu_to_be64((__u64)rollovers << 32 | 1U << 31);
	clear_chunk(cipher, length + 8);
	*(__be64 *)text_at(cipher, blocks * CHUNK - 8) = bpf_cpu_to_be64((CHUNK + size) * 8ULL);
	cipher->hash = keys->inner;
	for (__u32 i = 0; i < TEXT_OFFSETS / CHUNK && i < blocks; i++)
		hash_block(&cipher->hash, (const void *)&cipher->text[i * CHUNK]);

	cipher->last = (struct sha1_block){
		.word[SHA1_WORDS] = bpf_htonl(1U << 31),
		.word[15] = bpf_htonl((CHUNK + sizeof(cipher->hash)) * 8),
	};
#pragma unroll
	for (int i = 0; i < SHA1_WORDS; i++)
		cipher->last.word[i] = bpf_htonl(cipher->hash.word[i]);
	cipher->hash = keys->outer;
	hash_block(&cipher->hash, &cipher->last);
#pragma unroll
	for (int i = 0; i < SHA1_WORDS; i++)
		cipher->hash.word[i] = bpf_htonl(cipher->hash.word[i]);
	return 0;
}

/* A tag of 10 or 4 bytes, followed by zeroes. */
struct tag {
	__u32 word[3];
};

static __always_inline struct tag tag_of(const __u32 *words, __u32 tag_length)
{
	const __u32 is_long = tag_length == TAG_MAX ? ~0U : 0;

	return (struct tag){ { words[0], words[1] & is_long, words[2] & is_long & 0xffff } };
}

/* Does the tag that follows `length` bytes of text fit them? It is compared in constant time. */
static __always_inline bool text_is_authentic(struct cipher *cipher,
					      const struct srtp_fast_keys *keys, __u32 tag_length,
					      __u32 length, __u64 index)
{
	const struct tag given = tag_of(text_at(cipher, length), tag_length);
	struct tag right;
	__u32 difference = 0;

	hash_text(cipher, keys, length, index >> 16);
	right = tag_of(cipher->hash.word, tag_length);
#pragma unroll
	for (int i = 0; i < 3; i++) {
		difference |= given.word[i] ^ right.word[i];
		barrier_var(difference); /* keeps clang from making a branch of each word */
	}
	return !difference;
}

static __always_inline void append_tag(struct cipher *cipher, const struct srtp_fast_keys *keys,
				       __u32 tag_length, __u32 length, __u64 index)
{
	hash_text(cipher, keys, length, index >> 16);
	*(struct tag *)text_at(cipher, length) = tag_of(cipher->hash.word, tag_length);
}
