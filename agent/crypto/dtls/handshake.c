/* SPDX-License-Identifier: BSD-2-Clause */
#include "crypto/dtls/handshake.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "base/cleanup.h"
#include "crypto/wire.h"

#define CIPHERS "ECDHE+AESGCM:ECDHE+CHACHA20:ECDHE+AES+SHA1"
/* As a server we choose, since a party may prefer P-384, which makes a handshake three times as
 * slow. */
#define GROUPS "X25519:P-256:P-384"
/* The first two run in the fast path. */
#define PROFILES                                                               \
	"SRTP_AES128_CM_SHA1_80:SRTP_AES128_CM_SHA1_32:SRTP_AEAD_AES_128_GCM:" \
	"SRTP_AEAD_AES_256_GCM"
#define EXPORTER_LABEL "EXTRACTOR-dtls_srtp"

#define CHAIN_MAX 16384 /* bytes of the party's certificates */

/* A caller is waiting in silence, so the first repeat comes sooner than RFC 6347's second. */
#define FIRST_TIMEOUT_US 200000
#define LAST_TIMEOUT_US	 3200000

struct handshake {
	SSL *ssl;
	const struct fingerprints *party; /* of a client */
	bool wrong_certificate;
	__u64 cookie;
};

DEFINE_CLEANUP(SSL_CTX, SSL_CTX_free)
DEFINE_CLEANUP(struct handshake, handshake_close)

struct datagram_summary handshake_peek(struct span datagram)
{
	/* Offsets in a record whose first message is a hello (RFC 6347, sections 4.1 and 4.2). */
	enum {
		EPOCH = 3,
		LENGTH = 11,
		MESSAGE = DTLS1_RT_HEADER_LENGTH,
		FRAGMENT_OFFSET = MESSAGE + 6,
		BODY = MESSAGE + DTLS1_HM_HEADER_LENGTH,
		RANDOM = BODY + 2
	};
	const __u8 *data = (const __u8 *)datagram.data;
	struct datagram_summary summary = { 0 };

	summary.is_hello = datagram.length > BODY && data[0] == SSL3_RT_HANDSHAKE &&
			   !load16(data + EPOCH) && data[MESSAGE] == SSL3_MT_CLIENT_HELLO;
	if (summary.is_hello && datagram.length >= RANDOM + HELLO_RANDOM_SIZE &&
	    !(load32(data + FRAGMENT_OFFSET) >> 8))
		summary.random = data + RANDOM;
	for (size_t at = 0; at + MESSAGE <= datagram.length;
	     at += MESSAGE + load16(data + at + LENGTH))
		summary.has_finished |= data[at] == SSL3_RT_HANDSHAKE && load16(data + at + EPOCH);
	return summary;
}

static struct fingerprint fingerprint_of_x509(X509 *x509, enum fingerprint_hash hash)
{
	struct fingerprint made = { .hash = FINGERPRINT_NONE };
	__u8 *der = NULL;
	int length = i2d_X509(x509, &der);

	if (length > 0)
		made = fingerprint_of(hash, der, length);
	OPENSSL_free(der);
	return made;
}

/* This replaces the check of a chain. OpenSSL still checks that the party holds the key. */
static int check_certificate(X509_STORE_CTX *store, void *unused)
{
	struct handshake *handshake = SSL_get_app_data(
		X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx()));
	struct fingerprint shown;

	(void)unused;
	if (!handshake->party)
		return 1;
	shown = fingerprint_of_x509(X509_STORE_CTX_get0_cert(store),
				    handshake->party->items[0].hash);
	handshake->wrong_certificate = !fingerprints_contain(handshake->party, &shown);
	if (handshake->wrong_certificate)
		X509_STORE_CTX_set_error(store, X509_V_ERR_CERT_REJECTED);
	return !handshake->wrong_certificate;
}

static int write_cookie(SSL *ssl, __u8 *cookie, unsigned int *length)
{
	const struct handshake *handshake = SSL_get_app_data(ssl);

	*length = sizeof(handshake->cookie);
	memcpy(cookie, &handshake->cookie, *length);
	return 1;
}

static int check_cookie(SSL *ssl, const __u8 *cookie, unsigned int length)
{
	const struct handshake *handshake = SSL_get_app_data(ssl);

	return length == sizeof(handshake->cookie) &&
	       CRYPTO_memcmp(cookie, &handshake->cookie, length) == 0;
}

static unsigned int next_timeout(SSL *ssl, unsigned int last_us)
{
	(void)ssl;
	if (!last_us)
		return FIRST_TIMEOUT_US;
	return last_us < LAST_TIMEOUT_US ? 2 * last_us : last_us;
}

static SSL_CTX *make_context(const struct certificate *certificate)
{
	auto_with(SSL_CTX_free) SSL_CTX *context = SSL_CTX_new(DTLS_method());

	/* Alone among these functions, SSL_CTX_set_tlsext_use_srtp() returns 0 for success. */
	if (!context || certificate_install(certificate, context) ||
	    !SSL_CTX_set_min_proto_version(context, DTLS1_2_VERSION) ||
	    !SSL_CTX_set_max_proto_version(context, DTLS1_2_VERSION) ||
	    !SSL_CTX_set_cipher_list(context, CIPHERS) ||
	    !SSL_CTX_set1_groups_list(context, GROUPS) ||
	    SSL_CTX_set_tlsext_use_srtp(context, PROFILES))
		return NULL;
	SSL_CTX_set_options(
		context, SSL_OP_NO_QUERY_MTU | SSL_OP_NO_TICKET | SSL_OP_CIPHER_SERVER_PREFERENCE |
				 SSL_OP_NO_RENEGOTIATION | SSL_OP_LEGACY_SERVER_CONNECT);
	SSL_CTX_set_mode(context, SSL_MODE_NO_AUTO_CHAIN);
	SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
	SSL_CTX_set_max_cert_list(context, CHAIN_MAX);
	SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
	SSL_CTX_set_cert_verify_callback(context, check_certificate, NULL);
	SSL_CTX_set_cookie_generate_cb(context, write_cookie);
	SSL_CTX_set_cookie_verify_cb(context, check_cookie);
	return take_ptr(context);
}

int handshake_cache_warm(struct handshake_cache *cache, const struct certificate *certificate)
{
	struct cached_context *recent = cache->recent, other = recent[1];

	if (recent[0].context &&
	    memcmp(&recent[0].certificate, certificate, sizeof(*certificate)) == 0)
		return 0;
	if (!other.context || memcmp(&other.certificate, certificate, sizeof(*certificate)) != 0) {
		other = (struct cached_context){ *certificate, make_context(certificate) };
		if (!other.context)
			return -EBADMSG;
		SSL_CTX_free(recent[1].context);
	}
	recent[1] = recent[0];
	recent[0] = other;
	return 0;
}

void handshake_cache_fini(struct handshake_cache *cache)
{
	for (size_t i = 0; i < ARRAY_SIZE(cache->recent); i++)
		SSL_CTX_free(cache->recent[i].context);
	explicit_bzero(cache, sizeof(*cache));
}

static struct handshake *handshake_open(struct handshake_cache *cache,
					const struct certificate *ours,
					const struct fingerprints *party)
{
	auto_with(handshake_close) struct handshake *handshake = calloc(1, sizeof(*handshake));
	SSL *ssl;

	if (!handshake || handshake_cache_warm(cache, ours))
		return NULL;
	handshake->party = party;
	handshake->ssl = ssl = SSL_new(cache->recent[0].context);
	if (!ssl)
		return NULL;
	SSL_set_bio(ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
	if (!SSL_get_rbio(ssl) || !SSL_get_wbio(ssl) || !SSL_set_app_data(ssl, handshake))
		return NULL;
	(party ? SSL_set_connect_state : SSL_set_accept_state)(ssl);
	SSL_set_mtu(ssl, sizeof((struct flight){ 0 }.data));
	DTLS_set_timer_cb(ssl, next_timeout);
	return take_ptr(handshake);
}

struct handshake *handshake_connect(struct handshake_cache *cache, const struct certificate *ours,
				    const struct fingerprints *party)
{
	return handshake_open(cache, ours, party);
}

struct handshake *handshake_accept(struct handshake_cache *cache, const struct certificate *ours)
{
	return handshake_open(cache, ours, NULL);
}

void handshake_close(struct handshake *handshake)
{
	if (handshake)
		SSL_free(handshake->ssl);
	free(handshake);
}

static void put_datagram(SSL *ssl, struct span datagram)
{
	ERR_clear_error();
	(void)BIO_reset(SSL_get_rbio(ssl));
	if (datagram.length)
		BIO_write(SSL_get_rbio(ssl), datagram.data, (int)datagram.length);
}

/* A step may write a repeat of the last flight as well; a record that is cut short is ignored. */
static void take_flight(SSL *ssl, struct flight *out)
{
	int length = BIO_read(SSL_get_wbio(ssl), out->data, sizeof(out->data));

	out->length = length > 0 ? length : 0;
	(void)BIO_reset(SSL_get_wbio(ssl));
}

bool handshake_listen(struct handshake *handshake, __u64 cookie, struct span datagram,
		      struct flight *out)
{
	BIO_ADDR *unused = BIO_ADDR_new();
	bool passed;

	handshake->cookie = cookie;
	put_datagram(handshake->ssl, datagram);
	passed = unused && DTLSv1_listen(handshake->ssl, unused) > 0;
	BIO_ADDR_free(unused);
	take_flight(handshake->ssl, out);
	return passed;
}

/* The exporter gives the client's key, the server's key, and then their salts (RFC 5764, 4.2). */
static int export_keys(SSL *ssl, struct dtls_keys *keys)
{
	const SRTP_PROTECTION_PROFILE *profile = SSL_get_selected_srtp_profile(ssl);
	__u8 *client = SSL_is_server(ssl) ? keys->party : keys->relay;
	__u8 *server = SSL_is_server(ssl) ? keys->relay : keys->party;
	__u8 material[2 * DTLS_MASTER_MAX];
	size_t key, salt;

	if (!profile)
		return -EPROTO;
	key = profile->id == SRTP_AEAD_AES_256_GCM ? 32 : 16;
	salt = profile->id < SRTP_AEAD_AES_128_GCM ? 14 : 12;
	if (SSL_export_keying_material(ssl, material, 2 * (key + salt), EXPORTER_LABEL,
				       strlen(EXPORTER_LABEL), NULL, 0, 0) != 1)
		return -EPROTO;
	*keys = (struct dtls_keys){ .profile = profile->id, .length = key + salt };
	memcpy(client, material, key);
	memcpy(server, material + key, key);
	memcpy(client + key, material + 2 * key, salt);
	memcpy(server + key, material + 2 * key + salt, salt);
	explicit_bzero(material, sizeof(material));
	return 0;
}

int handshake_step(struct handshake *handshake, struct span datagram, struct flight *out,
		   struct handshake_result *result, const char **why)
{
	SSL *ssl = handshake->ssl;
	int rc;

	/* A read that finds nothing repeats the last flight if its time has come. */
	put_datagram(ssl, datagram);
	rc = SSL_do_handshake(ssl);
	take_flight(ssl, out);
	if (rc == 1) {
		for (int hash = FINGERPRINT_SHA1; hash <= FINGERPRINT_SHA512; hash++)
			result->party[hash] =
				fingerprint_of_x509(SSL_get0_peer_certificate(ssl), hash);
		*why = "the party supports none of our SRTP suites";
		return export_keys(ssl, &result->keys);
	}
	if (SSL_get_error(ssl, rc) == SSL_ERROR_WANT_READ)
		return -EAGAIN;
	if (handshake->wrong_certificate)
		return -EKEYREJECTED;
	*why = ERR_reason_error_string(ERR_peek_error()) ?: "the party closed the connection";
	return -EPROTO;
}

bool handshake_timeout(struct handshake *handshake, struct timeval *timeout)
{
	return DTLSv1_get_timeout(handshake->ssl, timeout) == 1;
}
