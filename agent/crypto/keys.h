/* SPDX-License-Identifier: BSD-2-Clause */
/* The secrets that signalling gives a flow, as plain data. */
#pragma once

#include "base/span.h"
#include "portable.h"

#define ICE_UFRAG_LENGTH    8
#define ICE_PASSWORD_LENGTH 24

/* The relay's own credentials, as an ICE-lite agent. */
struct ice_credentials {
	char ufrag[ICE_UFRAG_LENGTH + 1];
	char password[ICE_PASSWORD_LENGTH + 1];
};

#define SDES_SUITE_SIZE 32
#define SDES_KEY_MAX	46 /* AES-256 and its salt */
#define SDES_MAX_KEYS	32 /* of a stream; some devices offer a dozen suites */

/* One master key of an a=crypto line (RFC 4568), with which the party protects what it sends. */
struct sdes_key {
	__u32 tag;
	__u32 mki;
	__u8 mki_length; /* bytes; 0 for none */
	__u8 length;
	__u8 key[SDES_KEY_MAX]; /* key, then salt */
	char suite[SDES_SUITE_SIZE];
	bool srtp_unencrypted;
	bool srtcp_unencrypted;
	bool unauthenticated;
};

/* Whoever is given these copies what it needs of them. */
struct flow_keys {
	/*
	 * `ice` is set for a party that does full ICE, or has been offered ICE and has not answered
	 * yet. During a restart `next_ice` is valid too.
	 */
	const struct ice_credentials *ice;
	const struct ice_credentials *next_ice;
	struct span ice_party; /* the party's own ufrag; empty until it has answered */
	/* The party's keys of the agreed a=crypto line. */
	const struct sdes_key *sdes;
	size_t sdes_count;
	bool sdes_unmatched; /* both parties gave keys, but under no common tag */
};
