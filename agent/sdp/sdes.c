/* SPDX-License-Identifier: BSD-2-Clause */
#include "sdp/sdes.h"

#include <errno.h>
#include <openssl/evp.h>

#define KEY_TEXT_MAX ((SDES_KEY_MAX + 2UL) / 3 * 4)
#define MKI_MAX	     128

int sdes_decode_key(struct span text, struct sdes_key *key)
{
	unsigned char padded[KEY_TEXT_MAX], decoded[KEY_TEXT_MAX];
	size_t length;

	text = span_cut(&text, '=');
	length = text.length * 3 / 4;
	if (!length || length > SDES_KEY_MAX)
		return -EINVAL;
	memset(padded, 'A', sizeof(padded));
	memcpy(padded, text.data, text.length);
	if (EVP_DecodeBlock(decoded, padded, sizeof(padded)) < (int)length)
		return -EINVAL;
	memcpy(key->key, decoded, length);
	key->length = (__u8)length;
	return 0;
}

/* inline:KEY[|LIFETIME][|MKI:LENGTH] */
static int read_key(struct span text, struct sdes_key *key)
{
	if (!span_skip(&text, "inline:") || sdes_decode_key(span_cut(&text, '|'), key))
		return -EINVAL;
	while (text.length) {
		struct span length = span_cut(&text, '|');
		struct span value = span_cut(&length, ':');
		uint64_t mki, bytes;

		if (!length.length)
			continue;
		if (span_to_number(value, UINT32_MAX, &mki) ||
		    span_to_number(length, MKI_MAX, &bytes))
			return -EINVAL;
		key->mki = (__u32)mki;
		key->mki_length = (__u8)bytes;
	}
	return 0;
}

int sdes_read(struct span value, struct stream *stream)
{
	struct sdes_key common = { 0 };
	struct span keys;
	uint64_t tag;

	if (!span_to_number(span_word(&value), UINT32_MAX, &tag))
		common.tag = (__u32)tag;
	span_copy(common.suite, sizeof(common.suite), span_word(&value));
	keys = span_word(&value);
	while (value.length) {
		struct span parameter = span_word(&value);

		common.srtp_unencrypted |= span_is_like(parameter, "UNENCRYPTED_SRTP");
		common.srtcp_unencrypted |= span_is_like(parameter, "UNENCRYPTED_SRTCP");
		common.unauthenticated |= span_is_like(parameter, "UNAUTHENTICATED_SRTP");
	}
	do {
		struct sdes_key key = common;

		if (stream->key_count == SDES_MAX_KEYS)
			return -E2BIG;
		stream->keys[stream->key_count++] =
			read_key(span_cut(&keys, ';'), &key) ? common : key;
	} while (keys.length);
	return 0;
}
