/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Reading and changing a flow's state from several CPUs, with no lock that a reader could wait on.
 *
 * A row has two copies of its state, and a version that says which to read:
 *
 *	4n      at rest: read `state`
 *	4n + 1  a writer has won the compare-and-swap, and fills `spare`: read `state`
 *	4n + 2  `spare` is complete, and the writer copies it to `state`: read `spare`
 *
 * A writer, be it XDP or the agent, takes a snapshot, edits it, and commits it with a
 * compare-and-swap from the snapshot's version. So of two CPUs that race to latch, one wins and
 * the other decides again on what the winner wrote; and no rule is lost under a latch.
 *
 * A reader loads the version, the copy that it names, and the version again, with a fence between
 * each. The writer fences likewise, and touches a copy only after a version that sends readers to
 * the other. A reader that saw any of those stores therefore sees that version, or a later one,
 * on its second look, and discards what it read: nobody acts on half an address or half a rule.
 *
 * One copy is whole at every instant, so an agent killed in mid-write stops no packet. It leaves
 * the row claimed, which the next agent undoes with flow_repair().
 */
#pragma once

#include "flow_table.h"

#define VERSION_CLAIMED 1U
#define VERSION_SPARE	2U
#define VERSION_STEP	4U

/* Keeps loads in order with loads, and stores with stores. */
SHARED void fence(void)
{
#if !defined(__bpf__)
	__atomic_thread_fence(__ATOMIC_ACQ_REL);
#elif defined(STRONG_ORDERING)
	barrier(); /* x86 keeps that order by itself */
#else
	/* BPF has no fence instruction, but an exchange is fully ordered, even on our own stack. */
	volatile __u64 word = 0;

	barrier();
	__sync_lock_test_and_set(&word, 0);
	barrier();
#endif
}

SHARED const struct flow_state *flow_state_at(const struct flow *flow, __u32 version)
{
	return unlikely(version & VERSION_SPARE) ? &flow->cold->spare : &flow->cold->state;
}

SHARED const struct flow_state *flow_read_begin(const struct flow *flow, __u32 *version)
{
	*version = READ_ONCE(flow->cold->state.head.version);
	fence();
	return flow_state_at(flow, *version);
}

/* Was all that was read since flow_read_begin() of one version? */
SHARED bool flow_read_end(const struct flow *flow, __u32 version)
{
	fence();
	return (READ_ONCE(flow->cold->state.head.version) ^ version) <= VERSION_CLAIMED;
}

/* Takes a snapshot. Returns false if a writer interfered: try again. */
SHARED bool flow_read(const struct flow *flow, struct flow_state *snapshot)
{
	__u32 version;

	*snapshot = *flow_read_begin(flow, &version);
	snapshot->head.version = version;
	return flow_read_end(flow, version);
}

/* A flow's egress is all that it takes to send to its party. */
struct egress {
	struct endpoint to; /* not set if there is nowhere to send to */
	struct hop hop;
	__u16 port;
	__u8 address;
	__u8 tos;
	flow_id flow; /* whose it is; left to the caller */
	bool gated;
	bool secure; /* the party is to get SRTP, or nothing */
	__u16 srtp;  /* the context to send under, if so */
};

SHARED bool flow_read_egress(const struct flow *flow, struct egress *egress)
{
	__u32 version;
	const struct flow_state *state = flow_read_begin(flow, &version);
	const struct flow_rule *rule = &state->head.rule;

	egress->to = flow_destination(state);
	egress->hop = state->head.hop;
	egress->port = rule->port;
	egress->address = rule->address;
	egress->tos = rule->tos;
	egress->gated = rule->flags & FLOW_GATED_OUT;
	egress->secure = rule->flags & FLOW_SRTP;
	egress->srtp = unlikely(egress->secure) ? state->party.srtp.out : 0;
	if (unlikely(!flow_is_used(rule) || rule->kind == FLOW_TCP))
		egress->to.port = 0;
	return flow_read_end(flow, version);
}

/*
 * XDP marks a flow as busy before it makes sure of the rule that it will act on, and until it has
 * counted the packet. An agent that has committed a rule, and then seen no mark, knows that the old
 * rule will send nothing more. The mark costs two stores to a line that each packet writes anyway.
 */
SHARED void flow_enter(const struct flow *flow)
{
	WRITE_ONCE(flow->hot->shortcut.busy, true);
	fence();
}

SHARED void flow_leave(const struct flow *flow)
{
	fence();
	WRITE_ONCE(flow->hot->shortcut.busy, false);
}

SHARED void flow_publish_spare(struct flow *flow, __u32 resting)
{
	/* The copy's version field is the one in force, so this store changes no version. */
	flow->cold->state = flow->cold->spare;
	fence();
	WRITE_ONCE(flow->cold->state.head.version, resting + VERSION_STEP);
}

#define SHORTCUT_VALIDITY (SHORTCUT_STALE | SHORTCUT_FORMAT_MASK)

SHARED bool shortcut_is_stale(const struct flow *flow)
{
	return (READ_ONCE(flow->hot->shortcut.sequence) & SHORTCUT_VALIDITY) != SHORTCUT_FORMAT;
}

/* The mark is ordered after the commit, so a builder that clears it sees that commit. */
SHARED void flow_invalidate_shortcut(struct flow *flow)
{
	fence();
	__sync_fetch_and_or(&flow->hot->shortcut.sequence, SHORTCUT_STALE);
}

/*
 * Installs an edited snapshot. False if the flow has changed since it was taken: start again.
 * `peer` is the row that the flow's rule named before the edit, or NULL.
 */
SHARED bool flow_commit(struct flow *flow, struct flow *peer, const struct flow_state *snapshot)
{
	__u32 resting = snapshot->head.version;

	if (resting % VERSION_STEP ||
	    __sync_val_compare_and_swap(&flow->cold->state.head.version, resting,
					resting + VERSION_CLAIMED) != resting)
		return false;
	flow->cold->spare = *snapshot;
	flow->cold->spare.head.version = resting + VERSION_SPARE;
	fence();
	WRITE_ONCE(flow->cold->state.head.version, resting + VERSION_SPARE);
	fence();
	flow_publish_spare(flow, resting);
	flow_invalidate_shortcut(flow);
	if (peer)
		flow_invalidate_shortcut(peer);
	return true;
}

/* Ends the write of a writer that is known to be dead, forward or back. */
SHARED void flow_repair(struct flow *flow)
{
	__u32 version = READ_ONCE(flow->cold->state.head.version);
	__u32 resting = version - version % VERSION_STEP;

	if (version & VERSION_SPARE)
		flow_publish_spare(flow, resting);
	else if (version & VERSION_CLAIMED)
		WRITE_ONCE(flow->cold->state.head.version, resting + VERSION_STEP);
}
