/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * One flow's end of DTLS-SRTP (RFC 5764): it shakes hands with the party, checks the fingerprint,
 * and hands out the SRTP keys. OpenSSL's state is freed as soon as the handshake ends.
 */
#pragma once

#include "address.h"
#include "crypto/dtls/terms.h"
#include "flow_table.h"

#define DTLS_MASTER_MAX 44 /* AES-256 and GCM's salt */

struct event_base;
struct dtls_context;
struct dtls;

struct dtls_keys {
	__u16 profile; /* as numbered in the use_srtp extension; 0 if there are no keys */
	__u8 length;
	__u8 party[DTLS_MASTER_MAX]; /* the master key and then the salt of what the party sends */
	__u8 relay[DTLS_MASTER_MAX];
};

/* What a finished handshake leaves. A call's record keeps it. */
struct dtls_association {
	__u32 number; /* as in struct dtls_terms */
	struct fingerprint party;
	struct dtls_keys keys;
};

enum dtls_state {
	DTLS_UNUSED,
	DTLS_WAITING, /* for the answer, a ClientHello, or an address to send ours to */
	DTLS_HANDSHAKING,
	DTLS_TIMED_OUT,
	DTLS_FAILED,
	DTLS_WRONG_FINGERPRINT,
	DTLS_ESTABLISHED,
	DTLS_STATE_COUNT
};

struct dtls_status {
	enum dtls_state state;
	enum dtls_role role;
	struct endpoint party; /* with which the handshake is, or was */
	const char *why;       /* it failed, as a static phrase */
};

/* What the flow does for its DTLS. None of these may close it. */
struct dtls_owner {
	/*
	 * Returns RANK_NONE for a source that may not shake hands. RANK_PROVEN means that the
	 * source has passed an ICE check: all such sources are one party, and need no cookie.
	 */
	enum rank (*rank)(void *context, flow_id id, const struct endpoint *source);
	void (*send)(void *context, flow_id id, const struct endpoint *to, struct span datagram);
	/*
	 * A handshake with `source` has given new keys. The party's last flight is answered only
	 * after this, so the keys can be in place before its media comes.
	 */
	void (*keyed)(void *context, flow_id id, const struct endpoint *source);
	/* A handshake has failed. Another may yet succeed, and keys that are in use stay. */
	void (*failed)(void *context, flow_id id, const struct dtls_status *status);
	void *context;
};

/* The context is what all flows share. `ours` is the certificate that most of them will use. */
int dtls_context_open(struct event_base *loop, const struct dtls_owner *owner,
		      const struct certificate *ours, struct dtls_context **context);
void dtls_context_close(struct dtls_context *context);

/* How many handshakes have ended in that state. */
__u64 dtls_context_count(const struct dtls_context *context, enum dtls_state state);

struct dtls *dtls_open(struct dtls_context *context, flow_id id);
void dtls_close(struct dtls *dtls);

/* This may change what dtls_keys() returns. `rank` must already answer by the new terms. */
void dtls_set(struct dtls *dtls, const struct dtls_terms *terms);

/*
 * Takes a datagram whose first byte is from 20 to 63 (RFC 7983). Returns -EACCES if its source may
 * not shake hands, -EBUSY if there is no room for it, and -EBADMSG if it is of no use. The costly
 * work waits for its turn.
 */
int dtls_receive(struct dtls *dtls, const struct endpoint *source, struct span datagram);

/*
 * Tells a client that still needs keys where the party may be. If `insist` is set, it tries again
 * after each failure.
 */
void dtls_dial(struct dtls *dtls, const struct endpoint *to, bool insist);

/* The keys in use, or NULL. They always belong to a fingerprint of the current terms. */
const struct dtls_keys *dtls_keys(const struct dtls *dtls);
struct dtls_status dtls_status(const struct dtls *dtls);

/* dtls_restore() comes after dtls_set(), and takes what an earlier agent saved. */
struct dtls_association dtls_save(const struct dtls *dtls);
void dtls_restore(struct dtls *dtls, const struct dtls_association *saved);
