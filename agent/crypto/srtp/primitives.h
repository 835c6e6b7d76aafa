/* SPDX-License-Identifier: BSD-2-Clause */
/* AES and HMAC by OpenSSL, keyed anew at each call, so that a call holds none of its objects. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include <linux/types.h>

#define HMAC_SHA1_BYTES 20
#define GCM_TAG_BYTES	16

/* What is authenticated: some of the packet, and then a word that may lie elsewhere, or nowhere. */
struct covered {
	const __u8 *data;
	size_t length;
	const __u8 *word; /* 4 bytes, or NULL */
};

struct aes_key {
	__u8 bytes[32];
	size_t length; /* 16 or 32 */
};

/* Loads the algorithms. The rest do so at need. */
bool primitives_start(void);

/* These work in place, and return false if OpenSSL fails. */
bool primitive_counter_mode(const struct aes_key *key, const __u8 iv[16], __u8 *text,
			    size_t length);
bool primitive_hmac(const __u8 key[HMAC_SHA1_BYTES], const struct covered *covered,
		    __u8 digest[HMAC_SHA1_BYTES]);

/* The tag follows the text: it is written there, or checked. False also for a bad one. */
bool primitive_gcm(const struct aes_key *key, const __u8 iv[12], const struct covered *covered,
		   __u8 *text, size_t length, bool encrypt);
