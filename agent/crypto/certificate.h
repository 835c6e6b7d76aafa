/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The relay's self-signed certificate and its key. It is plain data, and each DTLS call holds a
 * copy, so the node that takes a call over has the certificate that the party was promised.
 */
#pragma once

#include "base/error.h"
#include "crypto/fingerprint.h"

#define CERTIFICATE_DER_MAX 320
#define CERTIFICATE_KEY_MAX 128

struct certificate {
	__u16 der_length; /* 0 if there is none */
	__u16 key_length;
	__u8 der[CERTIFICATE_DER_MAX];
	__u8 key[CERTIFICATE_KEY_MAX]; /* the private key, also in DER */
};

struct ssl_ctx_st;

/* Makes a new one, with an ECDSA key on P-256: the kind that every browser must accept. */
int certificate_make(struct certificate *certificate);

/* Reads the one that is kept in a directory, or makes one and keeps it there. The directory may be
 * NULL. */
int certificate_load(const char *directory, struct certificate *certificate, struct error *err);

/* Gives it to an OpenSSL context. Returns -EBADMSG if it is damaged. */
int certificate_install(const struct certificate *certificate, struct ssl_ctx_st *context);

/* For our a=fingerprint. */
static inline struct fingerprint certificate_fingerprint(const struct certificate *certificate)
{
	return fingerprint_of(FINGERPRINT_SHA256, certificate->der, certificate->der_length);
}
