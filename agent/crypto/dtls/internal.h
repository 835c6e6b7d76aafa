/* SPDX-License-Identifier: BSD-2-Clause */
/* What dtls.c, which decides who may shake hands, shares with attempt.c, which does it. */
#pragma once

#include "base/turns.h"
#include "crypto/dtls/handshake.h"

#define ASSOCIATIONS_MAX 4 /* branches of a fork whose keys are kept */

struct dtls_context {
	struct event_base *loop;
	struct dtls_owner owner;
	struct turns turns;
	struct handshake_cache cache;
	unsigned int extra_attempts; /* all but one of each flow's */
	__u64 ended[DTLS_STATE_COUNT];
};

struct datagram {
	struct datagram *next;
	struct endpoint source;
	size_t length;
	char data[];
};

/*
 * A handshake with one source. Until it ends, nothing tells the party from its neighbour behind the
 * same NAT. So each source has an attempt of its own, and cannot spoil another's.
 */
struct attempt {
	struct attempt *next;
	struct dtls *dtls;
	struct endpoint address;
	enum rank rank;
	enum dtls_role role;
	enum dtls_state state;
	const char *why;
	bool insists;
	__u64 held_until; /* before then, only a source of better rank may take its place */
	__u64 give_up_at;
	__u64 random; /* a hash of the ClientHello's, which tells a repeat from a new one */

	struct handshake *handshake; /* NULL once it has ended */
	struct datagram *inbox;
	unsigned int received;
	size_t received_bytes;
	struct turn turn;
	struct event *timer;

	struct handshake_result result;
	struct flight
		last_flight; /* of a server: it is repeated whenever the client repeats its own */
};

struct dtls {
	struct dtls_context *context;
	flow_id id;
	struct dtls_terms terms;
	struct certificate certificate;
	__u64 cookie_salt;
	struct attempt *attempts;
	struct datagram *early; /* hellos that the next terms may let in */
	/* The first is in use if it has keys and its fingerprint is among the party's. */
	struct dtls_association associations[ASSOCIATIONS_MAX];
	struct dtls_status failure; /* the last one under these terms */
};

struct datagram *datagram_copy(const struct endpoint *source, struct span data);
void datagrams_free(struct datagram *list);

/* Takes over `handshake`, whatever the result, and asks for a turn for its first step. */
struct attempt *attempt_open(struct dtls *dtls, const struct endpoint *address, enum rank rank,
			     struct handshake *handshake);
void attempt_close(struct attempt *attempt);

/* Closes another attempt if that is needed and allowed. False if there is no room. */
bool attempts_make_room(struct dtls *dtls, enum rank rank);

int attempt_receive(struct attempt *attempt, const struct endpoint *source, struct span datagram);

/*
 * For an attempt whose handshake has finished: if its certificate is the party's, this takes its
 * keys and sends its last flight. Otherwise it does nothing, and may be asked again.
 */
bool attempt_adopt(struct attempt *attempt);

/* Puts an association first, in place of one with the same number, or else of the oldest. */
static inline void association_use(struct dtls *dtls, struct dtls_association association)
{
	struct dtls_association *kept = dtls->associations;
	size_t i = 0;

	while (i < ASSOCIATIONS_MAX - 1 && kept[i].number != association.number)
		i++;
	memmove(kept + 1, kept, i * sizeof(*kept));
	kept[0] = association;
}
