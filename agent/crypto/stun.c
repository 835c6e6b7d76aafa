/* SPDX-License-Identifier: BSD-2-Clause */
#include "crypto/stun.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <zlib.h>

#include "crypto/wire.h"

enum message_type {
	BINDING_REQUEST = 0x0001,
	BINDING_SUCCESS = 0x0101,
	BINDING_ERROR = 0x0111,
};

enum attribute_type {
	USERNAME = 0x0006,
	MESSAGE_INTEGRITY = 0x0008,
	ERROR_CODE = 0x0009,
	UNKNOWN_ATTRIBUTES = 0x000a,
	XOR_MAPPED_ADDRESS = 0x0020,
	PRIORITY = 0x0024,
	USE_CANDIDATE = 0x0025,
	FIRST_OPTIONAL = 0x8000,
	FINGERPRINT = 0x8028,
	ICE_CONTROLLED = 0x8029,
};

#define LENGTH_AT	2
#define COOKIE_AT	4
#define ID_AT		8
#define ATTRIBUTE_HEAD	4
#define INTEGRITY_SIZE	(ATTRIBUTE_HEAD + SHA_DIGEST_LENGTH)
#define FINGERPRINT_XOR 0x5354554e

static size_t padded(size_t size)
{
	return (size + 3) & ~(size_t)3;
}

static __u32 fingerprint(const __u8 *message, size_t length)
{
	return (__u32)crc32(0, message, (uInt)length) ^ FINGERPRINT_XOR;
}

/* Signs the first `length` bytes, as if MESSAGE-INTEGRITY came next and ended the message. */
static bool sign(const __u8 *message, size_t length, const char *password, __u8 *digest)
{
	__u8 copy[STUN_CHECK_MAX];

	memcpy(copy, message, length);
	store16(copy + LENGTH_AT, length + INTEGRITY_SIZE - STUN_HEAD);
	return HMAC(EVP_sha1(), password, (int)strlen(password), copy, length, digest, NULL);
}

static void read_attribute(struct stun_check *check, __u16 type, struct span value)
{
	switch (type) {
	case USERNAME:
		if (!check->our_ufrag.length) {
			check->our_ufrag = span_cut(&value, ':');
			check->sender_ufrag = value;
		}
		break;
	case USE_CANDIDATE:
		check->nominates = true;
		break;
	case ICE_CONTROLLED:
		check->controlled = true;
		break;
	case PRIORITY:
		break;
	default:
		if (type < FIRST_OPTIONAL) {
			check->has_unknown = true;
			check->unknown = type;
		}
	}
}

int stun_parse(const __u8 *message, size_t length, struct stun_check *check)
{
	if (length < STUN_HEAD || length > STUN_CHECK_MAX || length % 4 ||
	    load16(message + LENGTH_AT) != length - STUN_HEAD ||
	    load32(message + COOKIE_AT) != STUN_COOKIE)
		return -EBADMSG;
	*check = (struct stun_check){ .message = message, .id = message + ID_AT };

	for (size_t at = STUN_HEAD; at < length;) {
		const __u8 *value = message + at + ATTRIBUTE_HEAD;
		__u16 type = load16(message + at), size = load16(message + at + 2);
		size_t next = at + ATTRIBUTE_HEAD + padded(size);

		if (next > length)
			return -EBADMSG;
		if (type == FINGERPRINT) {
			if (size != 4 || next != length ||
			    load32(value) != fingerprint(message, at))
				return -EBADMSG;
		} else if (check->integrity) {
			/* This attribute is not signed, so anybody could have added it. */
		} else if (type == MESSAGE_INTEGRITY) {
			if (size != SHA_DIGEST_LENGTH)
				return -EBADMSG;
			check->integrity = at;
		} else {
			read_attribute(check, type, (struct span){ (const char *)value, size });
		}
		at = next;
	}
	if (load16(message) != BINDING_REQUEST)
		return -ENOMSG;
	return check->integrity && check->our_ufrag.length ? 0 : -EBADMSG;
}

bool stun_verify(const struct stun_check *check, const char *password)
{
	const __u8 *claimed = check->message + check->integrity + ATTRIBUTE_HEAD;
	__u8 digest[SHA_DIGEST_LENGTH];

	return sign(check->message, check->integrity, password, digest) &&
	       CRYPTO_memcmp(digest, claimed, sizeof(digest)) == 0;
}

/* Appends an attribute of zeroes, and returns its value. */
static __u8 *append(__u8 *message, __u16 type, size_t size)
{
	size_t body = load16(message + LENGTH_AT);
	__u8 *attribute = message + STUN_HEAD + body;

	store16(attribute, type);
	store16(attribute + 2, size);
	store16(message + LENGTH_AT, body + ATTRIBUTE_HEAD + padded(size));
	return memset(attribute + ATTRIBUTE_HEAD, 0, padded(size));
}

static void append_address(__u8 *message, const struct endpoint *source)
{
	bool v4 = ip_is_v4(&source->ip);
	size_t size = v4 ? 4 : 16;
	const __u8 *address = (const __u8 *)&source->ip + sizeof(source->ip) - size;
	__u8 *value = append(message, XOR_MAPPED_ADDRESS, 4 + size);

	value[1] = v4 ? 1 : 2;
	store16(value + 2, source->port ^ STUN_COOKIE >> 16);
	for (size_t i = 0; i < size; i++)
		value[4 + i] = address[i] ^ message[COOKIE_AT + i];
}

/* The error has no reason phrase, which keeps the answer smaller than the check. */
static void append_error(__u8 *message, const struct stun_check *check, enum stun_status status)
{
	__u8 *value = append(message, ERROR_CODE, 4);

	value[2] = status / 100;
	value[3] = status % 100;
	if (status == STUN_UNKNOWN_ATTRIBUTE)
		store16(append(message, UNKNOWN_ATTRIBUTES, 2), check->unknown);
}

size_t stun_answer(const struct stun_check *check, enum stun_status status,
		   const struct endpoint *source, const char *password,
		   __u8 answer[STUN_ANSWER_MAX])
{
	__u8 *value;

	memcpy(answer, check->message, STUN_HEAD);
	store16(answer, status == STUN_SUCCESS ? BINDING_SUCCESS : BINDING_ERROR);
	store16(answer + LENGTH_AT, 0);
	if (status == STUN_SUCCESS)
		append_address(answer, source);
	else
		append_error(answer, check, status);

	value = append(answer, MESSAGE_INTEGRITY, SHA_DIGEST_LENGTH);
	if (!sign(answer, value - ATTRIBUTE_HEAD - answer, password, value))
		return 0;
	value = append(answer, FINGERPRINT, 4);
	store32(value, fingerprint(answer, value - ATTRIBUTE_HEAD - answer));
	return value + 4 - answer;
}
