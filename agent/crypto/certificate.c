/* SPDX-License-Identifier: BSD-2-Clause */
#include "crypto/certificate.h"

#include <fcntl.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>

#include "base/cleanup.h"
#include "base/log.h"

#define FILE_NAME "dtls.pem"
#define DAY	  (24L * 60 * 60)

DEFINE_CLEANUP(BIO, BIO_free)
DEFINE_CLEANUP(EVP_PKEY, EVP_PKEY_free)
DEFINE_CLEANUP(X509, X509_free)

/* A party trusts the fingerprint alone, so the name and the dates are only for form. */
static bool sign_itself(X509 *x509, EVP_PKEY *key)
{
	X509_NAME *name = X509_get_subject_name(x509);

	return X509_set_version(x509, X509_VERSION_3) &&
	       ASN1_INTEGER_set_uint64(X509_get_serialNumber(x509), (__u64)arc4random() + 1) &&
	       X509_gmtime_adj(X509_getm_notBefore(x509), -DAY) &&
	       X509_gmtime_adj(X509_getm_notAfter(x509), 3650 * DAY) &&
	       X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const __u8 *)"latchd", -1, -1,
					  0) &&
	       X509_set_issuer_name(x509, name) && X509_set_pubkey(x509, key) &&
	       X509_sign(x509, key, EVP_sha256());
}

int certificate_make(struct certificate *certificate)
{
	auto_with(EVP_PKEY_free) EVP_PKEY *key = EVP_EC_gen("P-256");
	auto_with(X509_free) X509 *x509 = X509_new();
	__u8 *der = certificate->der, *key_der = certificate->key;

	*certificate = (struct certificate){ 0 };
	if (!key || !x509 || !sign_itself(x509, key))
		return -ENOTSUP;
	if ((unsigned int)i2d_X509(x509, NULL) > sizeof(certificate->der) ||
	    (unsigned int)i2d_PrivateKey(key, NULL) > sizeof(certificate->key))
		return -E2BIG;
	certificate->der_length = (__u16)i2d_X509(x509, &der);
	certificate->key_length = (__u16)i2d_PrivateKey(key, &key_der);
	return 0;
}

int certificate_install(const struct certificate *certificate, SSL_CTX *context)
{
	if (SSL_CTX_use_certificate_ASN1(context, certificate->der_length, certificate->der) == 1 &&
	    SSL_CTX_use_PrivateKey_ASN1(EVP_PKEY_EC, context, certificate->key,
					certificate->key_length) == 1)
		return 0;
	return -EBADMSG;
}

/* Returns the length of the next PEM block, or 0 if it is not of that kind or does not fit. */
static __u16 read_block(BIO *file, const char *kind, __u8 *into, size_t size)
{
	__u8 *data;
	long length;

	if (!PEM_bytes_read_bio(&data, &length, NULL, kind, file, NULL, (void *)""))
		return 0;
	if ((size_t)length <= size)
		memcpy(into, data, length);
	OPENSSL_clear_free(data, length);
	return (size_t)length <= size ? (__u16)length : 0;
}

static bool read_file(BIO *file, struct certificate *certificate)
{
	auto_with(EVP_PKEY_free) EVP_PKEY *key = NULL;
	auto_with(X509_free) X509 *x509 = NULL;
	const __u8 *der = certificate->der, *key_der = certificate->key;

	*certificate = (struct certificate){ 0 };
	certificate->der_length =
		read_block(file, PEM_STRING_X509, certificate->der, sizeof(certificate->der));
	certificate->key_length = read_block(file, PEM_STRING_ECPRIVATEKEY, certificate->key,
					     sizeof(certificate->key));
	x509 = d2i_X509(NULL, &der, certificate->der_length);
	key = d2i_PrivateKey(EVP_PKEY_EC, NULL, &key_der, certificate->key_length);
	return x509 && key && X509_check_private_key(x509, key);
}

static int write_file(const char *path, const struct certificate *certificate)
{
	auto_close int fd = -1;
	auto_with(BIO_free) BIO *file = NULL;

	unlink(path);
	fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	if (fd < 0)
		return -errno;
	file = BIO_new_fd(fd, BIO_NOCLOSE);
	if (!file ||
	    !PEM_write_bio(file, PEM_STRING_X509, "", certificate->der, certificate->der_length) ||
	    !PEM_write_bio(file, PEM_STRING_ECPRIVATEKEY, "", certificate->key,
			   certificate->key_length))
		return -errno;
	return 0;
}

int certificate_load(const char *directory, struct certificate *certificate, struct error *err)
{
	auto_with(BIO_free) BIO *file = NULL;
	char path[PATH_MAX];
	int rc;

	snprintf(path, sizeof(path), "%s/" FILE_NAME, directory ?: "");
	file = directory ? BIO_new_file(path, "re") : NULL;
	if (file && read_file(file, certificate))
		return 0;
	ERR_clear_error();
	if (file)
		log_warning("%s is damaged, so new calls get a new DTLS certificate", path);

	rc = certificate_make(certificate);
	if (rc)
		return error_set(err, rc,
				 "OpenSSL cannot make an ECDSA certificate for DTLS; see that "
				 "openssl.cnf allows the curve P-256");
	rc = directory ? write_file(path, certificate) : 0;
	if (rc)
		log_warning("cannot write %s: %s; after a restart, new calls get a new DTLS "
			    "certificate",
			    path, strerror(-rc));
	return 0;
}
