/* SPDX-License-Identifier: BSD-2-Clause */
#include "crypto/srtp/primitives.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>

/* Making one of these costs more than a packet does, so one of each serves the whole agent. */
static EVP_CIPHER_CTX *counter_mode[2], *gcm[2]; /* for keys of 128 and of 256 bits */
static EVP_MAC_CTX *hmac;

static bool start_cipher(EVP_CIPHER_CTX **context, const EVP_CIPHER *cipher)
{
	if (!*context)
		*context = EVP_CIPHER_CTX_new();
	return *context && EVP_EncryptInit_ex2(*context, cipher, NULL, NULL, NULL);
}

static bool start_hmac(void)
{
	const OSSL_PARAM digest[] = { OSSL_PARAM_utf8_string(OSSL_MAC_PARAM_DIGEST, "SHA1", 4),
				      OSSL_PARAM_END };
	EVP_MAC *mac = EVP_MAC_fetch(NULL, "HMAC", NULL);

	if (mac && !hmac)
		hmac = EVP_MAC_CTX_new(mac);
	EVP_MAC_free(mac);
	return hmac && EVP_MAC_CTX_set_params(hmac, digest);
}

bool primitives_start(void)
{
	static bool started;

	if (!started)
		started = start_cipher(&counter_mode[0], EVP_aes_128_ctr()) &&
			  start_cipher(&counter_mode[1], EVP_aes_256_ctr()) &&
			  start_cipher(&gcm[0], EVP_aes_128_gcm()) &&
			  start_cipher(&gcm[1], EVP_aes_256_gcm()) && start_hmac();
	return started;
}

bool primitive_counter_mode(const struct aes_key *key, const __u8 iv[16], __u8 *text, size_t length)
{
	EVP_CIPHER_CTX *context = primitives_start() ? counter_mode[key->length == 32] : NULL;
	int written;

	return context && EVP_EncryptInit_ex2(context, NULL, key->bytes, iv, NULL) &&
	       EVP_EncryptUpdate(context, text, &written, text, (int)length);
}

bool primitive_hmac(const __u8 key[HMAC_SHA1_BYTES], const struct covered *covered,
		    __u8 digest[HMAC_SHA1_BYTES])
{
	size_t written;

	return primitives_start() && EVP_MAC_init(hmac, key, HMAC_SHA1_BYTES, NULL) &&
	       EVP_MAC_update(hmac, covered->data, covered->length) &&
	       (!covered->word || EVP_MAC_update(hmac, covered->word, 4)) &&
	       EVP_MAC_final(hmac, digest, &written, HMAC_SHA1_BYTES);
}

bool primitive_gcm(const struct aes_key *key, const __u8 iv[12], const struct covered *covered,
		   __u8 *text, size_t length, bool encrypt)
{
	EVP_CIPHER_CTX *context = primitives_start() ? gcm[key->length == 32] : NULL;
	__u8 *tag = text + length;
	int written;

	if (!context || !EVP_CipherInit_ex2(context, NULL, key->bytes, iv, encrypt, NULL) ||
	    !EVP_CipherUpdate(context, NULL, &written, covered->data, (int)covered->length) ||
	    (covered->word && !EVP_CipherUpdate(context, NULL, &written, covered->word, 4)) ||
	    !EVP_CipherUpdate(context, text, &written, text, (int)length))
		return false;
	if (encrypt)
		return EVP_CipherFinal_ex(context, tag, &written) &&
		       EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, GCM_TAG_BYTES, tag) > 0;
	return EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, GCM_TAG_BYTES, tag) > 0 &&
	       EVP_CipherFinal_ex(context, tag, &written) > 0;
}
