/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Which addresses have been trying ports that are not their own. A source address can be forged, so
 * this refuses nobody: it only weighs in a contest for one flow (contest.h).
 *
 * CPUs write it with plain stores, and addresses may share an entry. Either can make a source look
 * worse than it is, which is no more than a forger can do. Each loaded program starts afresh.
 */
#pragma once

#include "budget.h"

#define SWEEP_BUCKET_BITS KEY_BUCKET_BITS

/* An address sweeps if its stray packets reach about so many ports in one window. */
#define SWEEP_PORTS  8
#define SWEEP_WINDOW 34 /* as a shift of the time: 17 s */
/* It is then suspect until it has sent no such packets for so many WINDOW_SECONDs. */
#define SWEEP_MEMORY 280

enum suspicion {
	SUSPECT_NONE,
	SUSPECT_ADDRESS, /* its address has swept; that may be a neighbour's doing, or a forger's */
	SUSPECT_SOURCE,	 /* the sweep came from this very address and port */
};

struct sweep {
	__u64 ports;	   /* a bit for each port that was tried in `window`, by a hash */
	__u32 window;	   /* of SWEEP_WINDOW */
	__u32 until;	   /* the WINDOW_SECOND at which the suspicion ends */
	__u32 strays;	   /* counts the ports that were tried one after another; never 0 again */
	__u16 last_port;   /* of the relay's */
	__u16 source_port; /* that of the last `run` tries */
	__u8 run;
	__u8 pad[7];
};

struct sweeps {
	struct sweep addresses[1 << SWEEP_BUCKET_BITS];
};

SHARED struct sweep *sweep_of(struct sweeps *sweeps, __u32 salt, const struct ip *ip)
{
	/* Whoever has one IPv6 address has the /64. */
	__u32 low = ip_is_v4(ip) ? ip->words[3] : ip->words[1];

	return &sweeps->addresses[budget_bucket(budget_mix(budget_mix(salt, ip->words[0]), low))];
}

SHARED enum suspicion sweep_suspicion(const struct sweep *sweep, __u16 source_port, __u64 now)
{
	if (now >> WINDOW_SECOND >= sweep->until)
		return SUSPECT_NONE;
	return sweep->source_port == source_port && sweep->run >= SWEEP_PORTS ? SUSPECT_SOURCE
									      : SUSPECT_ADDRESS;
}

SHARED void sweep_suspect(struct sweep *sweep, __u64 now)
{
	sweep->until = (now >> WINDOW_SECOND) + SWEEP_MEMORY;
}

/* Takes in a packet that came to a relay port where its source has no business. */
SHARED void sweep_note(struct sweep *sweep, const struct packet *packet, __u16 port)
{
	__u32 window = packet->now >> SWEEP_WINDOW;

	/* A party that talks on after its call has ended stays on one port. */
	if (port == sweep->last_port && window == sweep->window)
		return;
	if (window != sweep->window)
		sweep->ports = 0;
	sweep->window = window;
	sweep->ports |= 1ULL << (budget_mix(0, port) & 63);
	sweep->last_port = port;
	sweep->strays = sweep->strays + 1 ?: 1;
	if (sweep->source_port != packet->source.port)
		sweep->run = 0;
	sweep->source_port = packet->source.port;
	sweep->run += sweep->run < SWEEP_PORTS;
	if (__builtin_popcountll(sweep->ports) >= SWEEP_PORTS)
		sweep_suspect(sweep, packet->now);
}
