/* SPDX-License-Identifier: BSD-2-Clause */
/*
 *	counter mode	SRTP   header, payload, MKI, tag
 *			SRTCP  header, payload, index, MKI, tag
 *	GCM		SRTP   header, payload, tag, MKI
 *			SRTCP  header, payload, tag, index, MKI
 */
#include "crypto/srtp/transform.h"

#include <openssl/crypto.h>

#include "base/cleanup.h"
#include "crypto/wire.h"
#include "packet.h"

#define SRTCP_ENCRYPTED 0x80000000U

/* The labels of RFC 3711, section 4.3.2. */
enum label {
	LABEL_CIPHER,
	LABEL_AUTH,
	LABEL_SALT,
	LABEL_RTCP /* is added to the three above */
};

static bool derive(const struct suite *suite, const struct sdes_key *key, __u8 label, __u8 *out,
		   size_t length)
{
	struct aes_key master = { .length = suite->key_length };
	__u8 iv[16] = { 0 };
	bool done;

	memcpy(master.bytes, key->key, suite->key_length);
	memcpy(iv, key->key + suite->key_length, suite->salt_length);
	iv[7] ^= label;
	done = primitive_counter_mode(&master, iv, memset(out, 0, length), length);
	explicit_bzero(&master, sizeof(master));
	return done;
}

static bool derive_keys(const struct suite *suite, const struct sdes_key *key, __u8 base,
			struct session_keys *keys)
{
	keys->cipher.length = suite->key_length;
	return derive(suite, key, base + LABEL_CIPHER, keys->cipher.bytes, suite->key_length) &&
	       derive(suite, key, base + LABEL_AUTH, keys->auth, sizeof(keys->auth)) &&
	       derive(suite, key, base + LABEL_SALT, keys->salt, suite->salt_length);
}

bool transform_init(struct transform *transform, const struct sdes_key *key)
{
	*transform = (struct transform){ .suite = suite_find(key->suite),
					 .rtp.encrypts = !key->srtp_unencrypted,
					 .rtcp.encrypts = !key->srtcp_unencrypted,
					 .mki = key->mki,
					 .mki_length = key->mki_length };
	return !suite_obstacle(key) && derive_keys(transform->suite, key, 0, &transform->rtp) &&
	       derive_keys(transform->suite, key, LABEL_RTCP, &transform->rtcp);
}

/* Where the parts of one packet lie, and what else its protection depends on. */
struct layout {
	const struct session_keys *keys;
	size_t clear; /* the bytes before this are not encrypted */
	size_t end;   /* of the plain packet */
	size_t index_at;
	size_t mki_at;
	size_t tag_at;
	size_t tag_length;
	size_t length;
	__u32 ssrc;
	__u64 index;
	__u8 word[4]; /* the rollover counter, or the SRTCP index with its flag */
	bool rtcp;
};

static size_t growth(const struct transform *transform, bool rtcp)
{
	const struct suite *suite = transform->suite;

	return transform->mki_length +
	       (rtcp ? SRTCP_INDEX_BYTES + suite->srtcp_tag_length : suite->tag_length);
}

static struct layout lay_out(const struct transform *transform, size_t end, bool rtcp)
{
	const struct suite *suite = transform->suite;
	struct layout layout = { .keys = rtcp ? &transform->rtcp : &transform->rtp,
				 .end = end,
				 .tag_length = rtcp ? suite->srtcp_tag_length : suite->tag_length,
				 .length = end + growth(transform, rtcp),
				 .rtcp = rtcp };

	layout.index_at = end + (suite->aead ? layout.tag_length : 0);
	layout.mki_at = layout.index_at + (rtcp ? SRTCP_INDEX_BYTES : 0);
	layout.tag_at = suite->aead ? end : layout.mki_at + transform->mki_length;
	return layout;
}

size_t rtp_header_length(const __u8 *packet, size_t length)
{
	size_t header = PACKET_HEAD;

	if (length < header)
		return 0;
	header += (size_t)(packet[0] & 0xf) * 4;
	if (packet[0] & RTP_EXTENDED)
		header += 4 + (header + 4 <= length ? (size_t)load16(packet + header + 2) * 4 : 0);
	return header <= length ? header : 0;
}

static bool lay_out_rtp(const struct transform *transform, const __u8 *packet, size_t end,
			__u64 index, struct layout *layout)
{
	size_t header = rtp_header_length(packet, end);

	if (!header)
		return false;
	*layout = lay_out(transform, end, false);
	layout->clear = transform->rtp.encrypts ? header : end;
	layout->ssrc = load32(packet + 8);
	layout->index = index;
	store32(layout->word, index >> 16);
	return true;
}

static void read_rtcp(struct layout *layout, const __u8 *packet, __u32 word)
{
	layout->clear = word & SRTCP_ENCRYPTED ? RTCP_HEAD : layout->end;
	layout->ssrc = load32(packet + 4);
	layout->index = word & ~SRTCP_ENCRYPTED;
	store32(layout->word, word);
}

/* An MKI of any length is the number's last bytes, or the number after zeroes. */
static __u8 mki_byte(const struct transform *transform, size_t at)
{
	size_t from_end = transform->mki_length - 1 - at;

	return from_end < sizeof(transform->mki) ? transform->mki >> 8 * from_end : 0;
}

/* In both kinds of suite, the SSRC and the 48-bit index are added to the salt's last ten bytes. */
static void make_iv(const struct suite *suite, const struct layout *layout, __u8 iv[16])
{
	__u8 *last = memset(iv, 0, 16) + suite->salt_length - 10;

	store32(last, layout->ssrc);
	store32(last + 4, layout->index >> 16);
	store16(last + 8, layout->index);
	for (size_t i = 0; i < suite->salt_length; i++)
		iv[i] ^= layout->keys->salt[i];
}

static size_t seal(const struct transform *transform, const struct layout *layout, __u8 *packet)
{
	const struct session_keys *keys = layout->keys;
	struct covered covered = { packet, layout->end, layout->word };
	size_t secret = layout->end - layout->clear;
	__u8 iv[16], digest[HMAC_SHA1_BYTES];

	make_iv(transform->suite, layout, iv);
	if (transform->suite->aead) {
		covered = (struct covered){ packet, layout->clear,
					    layout->rtcp ? layout->word : NULL };
		if (!primitive_gcm(&keys->cipher, iv, &covered, packet + layout->clear, secret,
				   true))
			return 0;
	} else {
		if (!primitive_counter_mode(&keys->cipher, iv, packet + layout->clear, secret) ||
		    !primitive_hmac(keys->auth, &covered, digest))
			return 0;
		memcpy(packet + layout->tag_at, digest, layout->tag_length);
	}
	if (layout->rtcp)
		memcpy(packet + layout->index_at, layout->word, SRTCP_INDEX_BYTES);
	for (size_t i = 0; i < transform->mki_length; i++)
		packet[layout->mki_at + i] = mki_byte(transform, i);
	return layout->length;
}

static size_t unseal(const struct transform *transform, const struct layout *layout,
		     const __u8 *packet, __u8 *plain)
{
	const struct session_keys *keys = layout->keys;
	struct covered covered = { packet, layout->end, layout->word };
	size_t secret = layout->end - layout->clear;
	__u8 iv[16], digest[HMAC_SHA1_BYTES];
	bool good;

	for (size_t i = 0; i < transform->mki_length; i++)
		if (packet[layout->mki_at + i] != mki_byte(transform, i))
			return 0;
	make_iv(transform->suite, layout, iv);
	memcpy(plain, packet, layout->length);
	if (transform->suite->aead) {
		covered = (struct covered){ packet, layout->clear,
					    layout->rtcp ? layout->word : NULL };
		good = primitive_gcm(&keys->cipher, iv, &covered, plain + layout->clear, secret,
				     false);
	} else {
		good = primitive_hmac(keys->auth, &covered, digest) &&
		       CRYPTO_memcmp(digest, packet + layout->tag_at, layout->tag_length) == 0 &&
		       primitive_counter_mode(&keys->cipher, iv, plain + layout->clear, secret);
	}
	return good ? layout->end : 0;
}

size_t transform_seal_rtp(const struct transform *transform, __u8 *packet, size_t length,
			  __u64 index)
{
	struct layout layout;

	if (!lay_out_rtp(transform, packet, length, index, &layout))
		return 0;
	return seal(transform, &layout, packet);
}

size_t transform_open_rtp(const struct transform *transform, const __u8 *packet, size_t length,
			  __u64 index, __u8 *plain)
{
	size_t trailer = growth(transform, false);
	struct layout layout;

	if (length < trailer || !lay_out_rtp(transform, packet, length - trailer, index, &layout))
		return 0;
	return unseal(transform, &layout, packet, plain);
}

size_t transform_seal_rtcp(const struct transform *transform, __u8 *packet, size_t length,
			   __u32 index)
{
	struct layout layout = lay_out(transform, length, true);

	if (length < RTCP_HEAD || (index & SRTCP_ENCRYPTED))
		return 0;
	read_rtcp(&layout, packet, index | (transform->rtcp.encrypts ? SRTCP_ENCRYPTED : 0));
	return seal(transform, &layout, packet);
}

size_t transform_open_rtcp(const struct transform *transform, const __u8 *packet, size_t length,
			   __u32 *index, __u8 *plain)
{
	size_t trailer = growth(transform, true);
	struct layout layout;

	if (length < RTCP_HEAD + trailer)
		return 0;
	layout = lay_out(transform, length - trailer, true);
	read_rtcp(&layout, packet, load32(packet + layout.index_at));
	*index = layout.index;
	return unseal(transform, &layout, packet, plain);
}

static void transform_wipe(struct transform *transform)
{
	explicit_bzero(transform, sizeof(*transform));
}

bool transform_verify_rtp(const struct sdes_key *key, const __u8 *packet, size_t length,
			  __u32 rollovers)
{
	auto_fini(transform_wipe) struct transform transform = { 0 };
	auto_free __u8 *plain = length >= PACKET_HEAD ? malloc(length) : NULL;

	return plain && transform_init(&transform, key) &&
	       transform_open_rtp(&transform, packet, length,
				  (__u64)rollovers << 16 | load16(packet + 2), plain);
}

bool transform_verify_rtcp(const struct sdes_key *key, const __u8 *packet, size_t length)
{
	auto_fini(transform_wipe) struct transform transform = { 0 };
	auto_free __u8 *plain = length >= RTCP_HEAD ? malloc(length) : NULL;
	__u32 index;

	return plain && transform_init(&transform, key) &&
	       transform_open_rtcp(&transform, packet, length, &index, plain);
}
