/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Rate limits on what packets can make the agent do. They count in fixed windows with plain
 * stores: CPUs that race overspend by a few, which is cheaper than making them agree.
 */
#pragma once

#include "packet.h"

/* Windows, as shifts of the time. */
#define WINDOW_SECOND 30 /* 1.07 s */
#define WINDOW_EIGHTH 27 /* 134 ms */

/* In each WINDOW_SECOND. */
#define FLOW_RTCP_COPIES    10
#define CPU_RTCP_COPIES	    20000
#define FLOW_DIGIT_COPIES   200 /* a key that is held sends 50 or 100, and its end is repeated */
#define CPU_DIGIT_COPIES    20000
#define FLOW_REFUSAL_EVENTS 8 /* if the source keeps changing; otherwise one */
#define CPU_REFUSAL_EVENTS  1000

/* In each WINDOW_EIGHTH. */
#define SOURCE_KEY_CHECKS 16
#define GROUP_KEY_CHECKS  256
#define CLASS_KEY_CHECKS  512 /* an SRTP check takes the agent some 30 microseconds */

#define KEY_BUCKET_BITS 12

struct key_budgets {
	struct budget sources[1 << KEY_BUCKET_BITS];
	struct budget groups[1 << KEY_BUCKET_BITS];
	struct budget named;
	struct budget strangers;
};

SHARED __u32 budget_spent(const struct budget *budget, __u32 window)
{
	return budget->window == window ? budget->spent : 0;
}

SHARED bool budget_spend(struct budget *budget, __u32 window, __u32 limit)
{
	if (budget->window != window)
		*budget = (struct budget){ .window = window };
	if (budget->spent >= limit)
		return false;
	budget->spent++;
	return true;
}

SHARED __u32 budget_mix(__u32 hash, __u32 word)
{
	hash = (hash ^ word) * 0x9e3779b1;
	return hash ^ hash >> 15;
}

SHARED __u32 budget_bucket(__u32 hash)
{
	return budget_mix(hash, 0) & ((1 << KEY_BUCKET_BITS) - 1);
}

/*
 * May this packet have a key check? A flood must use up its own allowance and nobody else's. So a
 * packet pays three times, or not at all: as its source port on this flow; as its group, which
 * is the flow for an address that signalling named, and the address for a stranger; and as one of
 * all the named or all the strangers. The latched source pays only the first. Buckets are dealt
 * anew in each window, so sharing one with a flood does not last.
 *
 * Half of each shared allowance is kept for the first packet that a source sends in the window, so
 * a neighbour that floods from a hundred ports still leaves room for the party.
 */
SHARED bool key_budget_spend(struct key_budgets *budgets, __u32 salt, flow_id id,
			     const struct packet *packet, enum rank rank)
{
	const struct ip *ip = &packet->source.ip;
	__u32 window = packet->now >> WINDOW_EIGHTH;
	__u32 seed = budget_mix(salt, window);
	__u32 network = budget_mix(budget_mix(seed, ip->words[0]), ip->words[1]);
	__u32 host = budget_mix(budget_mix(network, ip->words[2]), ip->words[3]);
	__u32 source = budget_mix(budget_mix(host, packet->source.port), id);
	bool stranger = rank == RANK_STRANGER;
	/* Whoever has one IPv6 address has the /64. */
	__u32 group = !stranger ? budget_mix(seed, id) : ip_is_v4(ip) ? host : network;
	struct budget *own = &budgets->sources[budget_bucket(source)];
	struct budget *shared = &budgets->groups[budget_bucket(group)];
	struct budget *all = stranger ? &budgets->strangers : &budgets->named;
	__u32 spent = budget_spent(own, window), parts = spent ? 2 : 1;

	if (spent >= SOURCE_KEY_CHECKS)
		return false;
	if (rank != RANK_PROVEN && (budget_spent(all, window) >= CLASS_KEY_CHECKS / parts ||
				    !budget_spend(shared, window, GROUP_KEY_CHECKS / parts) ||
				    !budget_spend(all, window, CLASS_KEY_CHECKS)))
		return false;
	return budget_spend(own, window, SOURCE_KEY_CHECKS);
}
