/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * OpenSSL gives out neither AES's round keys nor HMAC's inner state, so they are worked out here,
 * in constant time, with the steps that XDP uses.
 */
#include "crypto/srtp/fast_keys.h"

const char *fast_keys_obstacle(const struct transform *transform)
{
	if (!suite_is_fast(transform->suite->name))
		return "XDP ends only AES_CM_128_HMAC_SHA1_80 and _32";
	if (transform->mki_length)
		return "the SRTP key has an MKI";
	return transform->rtp.encrypts ? NULL : "the SRTP key is for UNENCRYPTED_SRTP";
}

/* Turns a round key into the next (FIPS 197, section 5.2). */
static void next_round_key(__u8 key[AES_BLOCK_BYTES], __u8 constant)
{
	struct aes_state word = { 0 };

	for (int row = 0; row < 4; row++)
		for (int i = 0; i < 8; i++)
			word.bit[i] |= (__u64)(key[12 + (row + 1) % 4] >> i & 1) << row;
	aes_sub_bytes(&word);
	for (int row = 0; row < 4; row++) {
		key[row] ^= AES_SBOX_CONSTANT;
		for (int i = 0; i < 8; i++)
			key[row] ^= (word.bit[i] >> row & 1) << i;
	}
	key[0] ^= constant;
	for (int i = 4; i < AES_BLOCK_BYTES; i++)
		key[i] ^= key[i - 4];
	explicit_bzero(&word, sizeof(word));
}

static struct sha1_state hash_padded_key(const __u8 key[HMAC_SHA1_BYTES], __u8 pad)
{
	struct sha1_state state = SHA1_INITIAL;
	struct sha1_block block;
	__u8 *bytes = memset(&block, pad, sizeof(block));

	for (int i = 0; i < HMAC_SHA1_BYTES; i++)
		bytes[i] ^= key[i];
	sha1_compress(&state, &block);
	explicit_bzero(&block, sizeof(block));
	return state;
}

void fast_keys_make(const struct transform *transform, struct srtp_fast_keys *keys)
{
	const struct session_keys *session = &transform->rtp;
	__u8 key[AES_BLOCK_BYTES], constant = 1;

	*keys = (struct srtp_fast_keys){ .tag_length = transform->suite->tag_length,
					 .inner = hash_padded_key(session->auth, 0x36),
					 .outer = hash_padded_key(session->auth, 0x5c) };
	for (int i = 0; i < (int)sizeof(session->salt); i++)
		aes_pack_byte(&keys->rounds[0], 0, i, session->salt[i]);
	memcpy(key, session->cipher.bytes, sizeof(key));
	for (int round = 0; round <= AES_128_ROUNDS; round++) {
		for (int i = 0; i < AES_BLOCK_BYTES; i++)
			aes_pack_byte(&keys->rounds[round], round, i,
				      key[i] ^ (round ? AES_SBOX_CONSTANT : 0));
		next_round_key(key, constant);
		constant = constant << 1 ^ (constant & 0x80 ? 0x1b : 0);
	}
	explicit_bzero(key, sizeof(key));
}
