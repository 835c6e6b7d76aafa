/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What a controller has chosen for the relay to say on one side. A side keeps its choices from one
 * offer to the next. All 0 leaves each matter to the parties. The numbers are stored in records.
 */
#pragma once

#include "call/description.h"
#include "call/profile.h"

enum ice_option {
	ICE_OPTION_UNSET,
	ICE_OPTION_REMOVE,
	ICE_OPTION_FORCE,
	ICE_OPTION_DEFAULT,	/* as if unset: offer it if either party has it */
	ICE_OPTION_OPTIONAL,	/* CANDIDATE_LAST if the sender has ICE, or else as by force */
	ICE_OPTION_FORCE_RELAY, /* CANDIDATE_RELAY */
};

enum mux_options {
	MUX_OFFER = 1 << 0,   /* offer it onward in any case */
	MUX_REQUIRE = 1 << 1, /* and with no RTCP port */
	MUX_DEMUX = 1 << 2,   /* accept the offerer's, and do not offer it onward */
	MUX_ACCEPT = 1 << 3,  /* accept the offerer's, whatever the answer */
	MUX_REJECT = 1 << 4,  /* decline the offerer's */
};

enum choice_flags {
	CHOICE_GENERATE_MID = 1 << 0,
	CHOICE_OFFER_OSRTP = 1 << 1,	/* offer keys under a plain profile (RFC 8643) */
	CHOICE_ACCEPT_OSRTP = 1 << 2,	/* take up such keys when the party offers them */
	CHOICE_CONVERT = 1 << 3,	/* end SRTP here even where it could pass end to end */
	CHOICE_PREFER_SDES = 1 << 4,	/* to DTLS, from a party that offers both */
	CHOICE_NO_NEW_SUITES = 1 << 5,	/* offer only the suites that the other party offered */
	CHOICE_KEY_LIFETIME = 1 << 6,	/* state one in a=crypto */
	CHOICE_OFFER_TWINS = 1 << 7,	/* offer each stream twice, plain and secure */
	CHOICE_REJECT_ICE = 1 << 8,	/* answer the party without it */
	CHOICE_FORCE_SENDRECV = 1 << 9, /* see legs_force_sendrecv() */
};

/* Suites go by the numbers of suite_number(). */
struct side_choices {
	unsigned int profile;	     /* of enum profile */
	unsigned int barred_keyings; /* of enum keying */
	unsigned int ice;	     /* enum ice_option */
	unsigned int mux;	     /* of enum mux_options */
	unsigned int dtls_setup; /* enum setup: the relay's role, where the party lets it choose */
	unsigned int flags;	 /* of enum choice_flags */
	unsigned int barred_suites; /* a bit for each */
	unsigned int only_suites;   /* the same; 0 allows all */
	unsigned int suite_order;   /* four bits for each, the best in the lowest */
	unsigned int fingerprint;   /* enum fingerprint_hash, for the relay's own; 0 is SHA-256 */
	unsigned int ptime;	    /* in ms, to be written in place of the other party's */
};

/* Numbers the suites that the relay offers from 1, in the order in which it prefers them. */
#define OFFERED_SUITES 6

/* Returns 0 for any other suite. */
unsigned int suite_number(struct span name);
const char *suite_name(unsigned int number);

/* Each choice that `update` makes takes the place of the earlier one. */
void choices_update(struct side_choices *choices, const struct side_choices *update);

/* Puts a suite after those that have been preferred before it. */
void choices_prefer_suite(struct side_choices *choices, unsigned int number);
/* A suite with a lower place is preferred. */
unsigned int choices_suite_place(const struct side_choices *choices, unsigned int number);
bool choices_allow_suite(const struct side_choices *choices, unsigned int number);

/* Adds what a browser needs to be offered. */
void choices_for_webrtc(struct side_choices *choices);
