/* SPDX-License-Identifier: BSD-2-Clause */
/* One DTLS flow, and parties of plain OpenSSL that reach it over a network with faults. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>
#include <openssl/ssl.h>

#include "crypto/dtls/dtls.h"

#define DTLS_PARTIES_MAX 24

struct dtls_party {
	SSL *ssl;
	struct endpoint address;
	enum rank rank;
	struct certificate certificate;
	bool mute;	    /* it neither sends nor receives */
	bool done, failed;  /* by its own account */
	size_t sent, heard; /* bytes */
};

struct dtls_bench {
	struct event_base *loop;
	struct dtls_context *context;
	struct dtls *dtls;
	struct certificate certificate;
	struct dtls_party parties[DTLS_PARTIES_MAX];
	size_t party_count;

	/* Bit n is for the nth datagram, in either direction. */
	__u64 lose;
	unsigned int datagrams;
	bool repeat;
	bool reverse; /* the datagrams of each of the party's flights */
	unsigned int mtu;

	unsigned int times_keyed;
	struct endpoint keyed_by;
};

int dtls_bench_open(void **state);
int dtls_bench_close(void **state);

/* `role` is the party's own. `profiles` may be NULL, for AES_CM_128_HMAC_SHA1_80. */
struct dtls_party *dtls_party_add(struct dtls_bench *bench, enum dtls_role role, enum rank rank,
				  const char *profiles);
/* Starts it afresh, with the same address and certificate. */
void dtls_party_reset(struct dtls_bench *bench, struct dtls_party *party, enum dtls_role role,
		      const char *profiles);

/* Signals our role, and that party's fingerprint unless it is NULL. */
void dtls_bench_signal(struct dtls_bench *bench, enum dtls_role role, __u32 association,
		       const struct dtls_party *party, enum fingerprint_hash hash);

/* Lets every party, and then the flow, do what it can. */
void dtls_bench_step(struct dtls_bench *bench);
/* Steps often enough for a handshake that loses nothing. */
void dtls_bench_settle(struct dtls_bench *bench);
/* Steps, and waits for timers, until the party and the flow have the same keys. */
void dtls_bench_finish(struct dtls_bench *bench, const struct dtls_party *party);

bool dtls_bench_agrees(const struct dtls_bench *bench, const struct dtls_party *party);
