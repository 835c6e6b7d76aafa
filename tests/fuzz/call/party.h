/* SPDX-License-Identifier: BSD-2-Clause */
/* The parties of the fuzzed call: what each signals and sends, as the letters of a step say. */
#pragma once

#include "rig.h"

#define PARTIES	       4
#define PARTY_STREAMS  4
#define PARTY_SOURCES  3 /* its RTP port, its RTCP port, and the port that it may move to */
#define FUZZED_CALL_ID "fuzzed"
/* This is the key of RFC 3711, B.3, with which send.c signs. */
#define PARTY_KEY "4fl6DT4Bi+DWT6MsBt5BOQ7Gda1Jiv7rtpYLOqvm"

/* What the relay last told a party of one stream. */
struct told {
	char ip[48], port[8];
	char ufrag[64], password[64];
};

struct party {
	char tag[2];
	char ip[16];
	int sources[PARTY_SOURCES];
	int connection;
	uint16_t sequence;
	struct told told[PARTY_STREAMS];
};

/* A line of the input. Either party is NULL if the line names none. */
struct step {
	char action;
	struct party *from, *to;
	struct span letters;
};

extern struct party parties[PARTIES];

static inline bool step_has(const struct step *step, char letter)
{
	return step->letters.length && memchr(step->letters.data, letter, step->letters.length);
}

/* The stream that a step is about, from 0. */
static inline size_t step_stream(const struct step *step)
{
	return step_has(step, '2') + 2 * step_has(step, '3');
}

/* signal.c: each returns whether the request was carried out. */
bool signal_ng(const struct step *step, const char *command);
bool signal_rtpproxy(const struct step *step, char command);

/* legs.c: the same, for the native API's leg, join and delete. */
bool signal_leg(const struct step *step, const char *command);

/* send.c */
void parties_open(void);
void parties_reset(void);
void send_datagram(const struct step *step);
void send_over_tcp(const struct step *step);
