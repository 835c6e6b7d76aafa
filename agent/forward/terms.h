/* SPDX-License-Identifier: BSD-2-Clause */
/* What signalling settles for a flow. Plain data, from call/ to datapath/. */
#pragma once

#include "base/span.h"
#include "flow_table.h"

enum latch_policy {
	LATCH_RESTRICTED,
	LATCH_OPEN,
	LATCH_AUTHENTICATED
};

#define ICE_UFRAG_LENGTH    8
#define ICE_PASSWORD_LENGTH 24

/* The relay's own, as an ICE-lite agent. */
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

/* Read during flow_apply() only; the datapath copies what it needs. */
struct flow_keys {
	/*
	 * Set for a party that does full ICE, or has been offered ICE and has not answered yet.
	 * During a restart `next_ice` is valid too.
	 */
	const struct ice_credentials *ice;
	const struct ice_credentials *next_ice;
	struct span ice_party; /* the party's own ufrag; empty until it has answered */
	/* The party's keys of the agreed a=crypto line. */
	const struct sdes_key *sdes;
	size_t sdes_count;
	bool sdes_unmatched; /* both parties gave keys, but under no common tag */
};

struct tcp_terms {
	bool connect; /* the party insists on being passive: connect to party.fallback */
	bool fresh;   /* a=connection:new: an exchange ends the connection that there is */
	bool awaited; /* a re-offer awaits its answer */
};

struct flow_terms {
	enum flow_kind kind;
	enum latch_policy policy;
	__u16 flags;	  /* of FLOW_SIGNALLED, FLOW_ASYMMETRIC, FLOW_NAT_WAIT and FLOW_HANDOVER */
	enum reason mute; /* LOSING_BRANCH, BLOCKED, GATED or ENDED, if any */
	__u8 tos;
	flow_id peer; /* NO_FLOW if there is none */
	flow_id rtcp_peer;

	/* As in struct flow_party. A party on hold by c=0.0.0.0 keeps those that it had. */
	struct endpoint sdp;
	struct endpoint fallback;
	struct ip signalled;

	__u32 clocks[FLOW_CLOCKS]; /* of what the party sends */
	struct flow_keys keys;
	struct tcp_terms tcp;
};

enum exchange {
	/* The terms change for another reason: an offer, a block, a repeated answer, a restart. */
	EXCHANGE_NONE,
	/* An offer was answered. The datapath sees for itself whether the address changed. */
	EXCHANGE_ANSWERED,
	/* Another party now has this flow, in a fork: the last one's latch goes, and is barred. */
	EXCHANGE_NEW_PARTY,
};
