/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/seal.h"

#include <openssl/evp.h>
#include <openssl/hmac.h>

#include "base/cleanup.h"

#define MAGIC	   "latchd-sealed "
#define FIRST_LINE MAGIC "1\n"
#define LINE_SIZE  (sizeof(FIRST_LINE) - 1)
#define SALT_SIZE  24
#define HEAD_SIZE  (LINE_SIZE + SALT_SIZE)
#define TAG_SIZE   16

/* The master key is stretched from the secret, in case a person chose that. */
#define STRETCH_SALT   "latchd redis-secret"
#define STRETCH_ROUNDS 50000

DEFINE_CLEANUP(EVP_CIPHER_CTX, EVP_CIPHER_CTX_free)

int seal_init(struct seal *seal, const char *secret)
{
	seal->has_secret = secret;
	if (secret &&
	    !PKCS5_PBKDF2_HMAC(secret, -1, (const uint8_t *)STRETCH_SALT, strlen(STRETCH_SALT),
			       STRETCH_ROUNDS, EVP_sha256(), sizeof(seal->master), seal->master))
		return -ENOMEM;
	return 0;
}

static bool is_secure(const struct description *description)
{
	for (size_t i = 0; description && i < description->count; i++)
		if (description->streams[i].secure || description->streams[i].key_count)
			return true;
	return false;
}

bool seal_is_due(const struct seal *seal, const struct call *call)
{
	bool has_keys = call->certificate;

	for (const struct side *side = call->sides; side < call->sides + call->side_count; side++)
		has_keys |= side->ice->password[0] || side->pending_ice->password[0] ||
			    is_secure(side->local);
	for (const struct leg *leg = call->legs; leg < call->legs + call->leg_count; leg++)
		has_keys |= is_secure(leg->remote) || is_secure(leg->pending);
	return has_keys && seal->has_secret;
}

bool is_sealed(struct span bytes)
{
	return span_skip(&bytes, MAGIC);
}

/* Encrypts `in` and writes the tag, or decrypts it and checks the tag. */
static bool run_cipher(const struct seal *seal, bool encrypt, const char *name, const char *head,
		       struct span in, char *out, void *tag)
{
	auto_with(EVP_CIPHER_CTX_free) EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
	uint8_t key[32], nonce[12] = { 0 };
	int length;
	bool ready = cipher &&
		     HMAC(EVP_sha256(), seal->master, sizeof(seal->master),
			  (const uint8_t *)head + LINE_SIZE, SALT_SIZE, key, NULL) &&
		     EVP_CipherInit_ex2(cipher, EVP_aes_256_gcm(), key, nonce, encrypt, NULL);

	explicit_bzero(key, sizeof(key));
	return ready && EVP_CipherUpdate(cipher, NULL, &length, (const uint8_t *)head, LINE_SIZE) &&
	       EVP_CipherUpdate(cipher, NULL, &length, (const uint8_t *)name, (int)strlen(name)) &&
	       EVP_CipherUpdate(cipher, (uint8_t *)out, &length, (const uint8_t *)in.data,
				(int)in.length) &&
	       (encrypt || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_SET_TAG, TAG_SIZE, tag)) &&
	       EVP_CipherFinal_ex(cipher, (uint8_t *)out + length, &length) &&
	       (!encrypt || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_GET_TAG, TAG_SIZE, tag));
}

int seal_record(const struct seal *seal, const char *name, struct span *bytes, char **buffer)
{
	size_t size = HEAD_SIZE + bytes->length + TAG_SIZE;
	char *out = malloc(size);

	*buffer = out;
	if (!out)
		return -ENOMEM;
	memcpy(out, FIRST_LINE, LINE_SIZE);
	arc4random_buf(out + LINE_SIZE, SALT_SIZE);
	if (!run_cipher(seal, true, name, out, *bytes, out + HEAD_SIZE, out + size - TAG_SIZE))
		return -ENOMEM;
	*bytes = (struct span){ out, size };
	return 0;
}

int unseal_record(const struct seal *seal, const char *name, struct span *bytes, char **buffer,
		  struct error *err)
{
	struct span text = *bytes;

	if (!span_skip(&text, FIRST_LINE))
		return error_set(err, -EPROTO, "a later release sealed it; upgrade this node");
	if (text.length <= SALT_SIZE + TAG_SIZE)
		return error_set(err, -EBADMSG, "it is cut short");
	if (!seal->has_secret)
		return error_set(err, -ENOKEY,
				 "it is sealed, and this node has no redis-secret; put the other "
				 "nodes' in its configuration file");
	text = (struct span){ text.data + SALT_SIZE, text.length - SALT_SIZE - TAG_SIZE };
	*buffer = malloc(text.length);
	if (!*buffer)
		return error_no_memory(err);
	if (!run_cipher(seal, false, name, bytes->data, text, *buffer,
			(void *)(text.data + text.length)))
		return error_set(err, -ENOKEY,
				 "it is sealed under another redis-secret, or damaged; give every "
				 "node the same redis-secret");
	*bytes = (struct span){ *buffer, text.length };
	return 0;
}
