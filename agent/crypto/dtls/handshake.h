/* SPDX-License-Identifier: BSD-2-Clause */
/* One DTLS 1.2 handshake by OpenSSL: a datagram goes in, and a flight comes out. */
#pragma once

#include "crypto/dtls/dtls.h"

#define HELLO_RANDOM_SIZE 32

struct handshake;

/* With our small certificate, every flight fits in one datagram that no path needs to fragment. */
struct flight {
	size_t length;
	__u8 data[1200];
};

/* OpenSSL's contexts for the two certificates last used: this node's, and one it took over. */
struct handshake_cache {
	struct cached_context {
		struct certificate certificate;
		struct ssl_ctx_st *context;
	} recent[2];
};

struct handshake_result {
	struct dtls_keys keys;
	struct fingerprint party[FINGERPRINT_SHA512 + 1]; /* its certificate's, by each hash */
};

/* What the unencrypted headers of a datagram say. */
struct datagram_summary {
	bool is_hello;	    /* it starts with a ClientHello, or a fragment of one */
	const __u8 *random; /* of that hello, if this fragment holds it */
	bool has_finished;  /* it holds an encrypted handshake record, which can only be that */
};

struct datagram_summary handshake_peek(struct span datagram);

/* Makes the context for a certificate ahead of need, which takes some milliseconds. */
int handshake_cache_warm(struct handshake_cache *cache, const struct certificate *certificate);
void handshake_cache_fini(struct handshake_cache *cache);

/*
 * A client refuses a server whose certificate is not among `party`, which must outlive the
 * handshake. A server takes any certificate, and leaves the check to whoever reads the result.
 */
struct handshake *handshake_connect(struct handshake_cache *cache, const struct certificate *ours,
				    const struct fingerprints *party);
struct handshake *handshake_accept(struct handshake_cache *cache, const struct certificate *ours);
void handshake_close(struct handshake *handshake);

/*
 * Gives a new server its first datagram. True if that is a ClientHello with this cookie, and then
 * a step with no datagram answers it. Otherwise `out` may hold a HelloVerifyRequest.
 */
bool handshake_listen(struct handshake *handshake, __u64 cookie, struct span datagram,
		      struct flight *out);

/*
 * Takes a datagram; with none, it starts the handshake or repeats a flight that is due. Returns
 * -EAGAIN while the handshake goes on, and 0 once `result` is filled. Any other error is final:
 * -EKEYREJECTED for the wrong certificate, or -EPROTO with a phrase in `*why`. There
 * may be a flight to send whatever the result.
 */
int handshake_step(struct handshake *handshake, struct span datagram, struct flight *out,
		   struct handshake_result *result, const char **why);

/* How long until a step with no datagram is due; false if no flight awaits an answer. */
bool handshake_timeout(struct handshake *handshake, struct timeval *timeout);
