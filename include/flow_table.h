/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The flow table: one row for each port of each local address, shared by XDP and the agent.
 *
 * The table is pinned and outlives the agent, so its layout is a stored format. Any change to a
 * struct in this file needs a new FLOW_TABLE_VERSION, and a migration from the old one.
 */
#pragma once

#include "address.h"
#include "reason.h"

#define FLOW_TABLE_VERSION 1

#define CACHE_LINE 64
#define TABLE_PAGE 4096

/* A row's index. */
typedef __u32 flow_id;
#define NO_FLOW ((flow_id)-1)

enum flow_kind {
	FLOW_FREE, /* not allocated: the port belongs to the host */
	FLOW_IDLE, /* allocated, but carries nothing: not set up yet, or RTCP beside rtcp-mux */
	FLOW_RTP,
	FLOW_RTCP,
	FLOW_MUXED,
	FLOW_OPAQUE, /* UDP, but not RTP: T.38, BFCP, data channels */
	FLOW_TCP,
};

enum flow_flags {
	FLOW_SIGNALLED = 1 << 0,  /* the party has offered or answered, so the flow may latch */
	FLOW_ASYMMETRIC = 1 << 1, /* media goes to the SDP address, whatever the latch */
	FLOW_NAT_WAIT = 1 << 2,	  /* media goes nowhere until the party has latched */
	FLOW_HANDOVER = 1 << 3,	  /* a stream may continue from any address */
	FLOW_ICE = 1 << 4,	  /* only a valid ICE check latches */
	FLOW_KEYED = 1 << 5,	  /* only a valid SRTP packet latches */
	FLOW_CAPTURED = 1 << 6,	  /* the agent wants a copy of each packet */
};

/* How well a source matches what signalling said. Lower is better. */
enum rank {
	RANK_NONE,
	RANK_PROVEN,   /* by an ICE check or an SRTP tag */
	RANK_EXACT,    /* the SDP's address and port */
	RANK_ADDRESS,  /* the SDP's address, or the one that the party signalled from */
	RANK_NETWORK,  /* --latch-allow, or --latch-prefix around RANK_ADDRESS */
	RANK_STRANGER, /* anyone else */
	RANK_COUNT,
};

/* What signalling decided about the flow, as far as every packet needs it. */
struct flow_rule {
	flow_id peer;	   /* the flow that media leaves by, or NO_FLOW */
	flow_id rtcp_peer; /* the same for RTCP: one side may mux while the other does not */
	__u16 port;
	__u16 flags;  /* enum flow_flags */
	__u8 address; /* index into relay_config.addresses */
	__u8 kind;    /* enum flow_kind */
	__u8 tos;     /* of what this flow sends */
	__u8 mute;    /* enum reason: why the party's media is withheld, if it is */
};

/* What signalling said about the party. Only a packet from a new source needs it. */
struct flow_party {
	struct endpoint sdp;	  /* as the party wrote it; port 0 if a proxy chose the address */
	struct endpoint fallback; /* where media goes until the party latches */
	struct ip signalled;	  /* where its signalling came from, if known */
	__u8 worst_rank;	  /* the worst that may latch */
	__u8 sdp_ranks;		  /* false for a private address signalled from a public one */
	__u8 pad[6];
};

enum grip {
	GRIP_NONE,
	GRIP_SOFT, /* made by something other than media, and yields to media */
	GRIP_FIRM,
};

struct latch {
	struct endpoint source;
	__u8 grip;   /* enum grip */
	__u8 rank;   /* enum rank */
	__u8 cause;  /* enum latch_cause, of the last change */
	__u8 serial; /* counts changes, so that the agent sees one whose event was lost */
};

/* Which new source may take a latched flow over, following an offer and answer. */
enum opening {
	OPENING_NONE,
	OPENING_UNCHANGED, /* the party's address stayed: one, for a while, if the latch is silent
			    */
	OPENING_CHANGED,   /* it changed: one, until the old source proves that it is staying */
};

/* What the source that last lost the latch may do about it. */
enum standing {
	STANDING_NONE,
	STANDING_BARRED,   /* nothing, until barred_until */
	STANDING_RETURNS,  /* win it back by continuing its stream */
	STANDING_REPLACED, /* the same, but only while its successor is silent */
};

struct latch_terms {
	__u64 exchanged; /* when the opening began */
	__u64 barred_until;
	struct endpoint former;
	__u32 former_ssrc;
	__u16 former_sequence;
	__u8 opening;  /* enum opening */
	__u8 standing; /* enum standing, of `former` */
	__u32 pad;
};

enum hop_state {
	HOP_UNKNOWN,	  /* the agent has not looked at this destination yet */
	HOP_READY,	  /* route and neighbour are known */
	HOP_LEARNED,	  /* back the way the latching packet came, until the agent has looked */
	HOP_NO_NEIGHBOUR, /* a route, but no link address yet */
	HOP_NO_ROUTE,
	HOP_NO_XDP,    /* the way out is not Ethernet, or needs the stack: a tunnel, IPsec */
	HOP_LOCAL,     /* a program on this host */
	HOP_RELAY,     /* one of our own ports */
	HOP_FORBIDDEN, /* broadcast, multicast, or a service of this host */
};

/* What the outgoing device can be given. With none of these, media takes the socket path. */
enum hop_abilities {
	HOP_TAKES_FRAMES = 1 << 0,	 /* from native XDP */
	HOP_TAKES_SKBS = 1 << 1,	 /* from generic XDP */
	HOP_FINISHES_CHECKSUMS = 1 << 2, /* and even those whose checksum is left to the device */
};

/* The way to the party: to its latch, or its fallback address. */
struct hop {
	__u8 to[6];
	__u8 from[6];
	__u32 ifindex;
	__u16 mtu;
	__u8 state;	/* enum hop_state */
	__u8 abilities; /* enum hop_abilities; none unless HOP_READY or HOP_LEARNED */
};

/* The start of a struct hop, and of an Ethernet header. */
struct link_addresses {
	__u32 words[3];
};

/* All that a packet of an established call reads, of its own flow and of the peer's. */
struct flow_head {
	__u32 version; /* see flow_sync.h */
	struct flow_rule rule;
	struct latch latch;
	struct hop hop;
};

/* The part of a row that changes as a whole or not at all. */
struct flow_state {
	struct flow_head head;
	struct flow_party party;
	struct latch_terms terms;
};

struct tally {
	__u64 packets;
	__u64 bytes; /* of UDP payload */
};

struct rtp_source {
	__u32 ssrc;
	__u32 index; /* the highest sequence number, extended by the count of its wraps */
};

/* The party's stream, as both paths follow it (meter.h). */
struct meter {
	__u64 heard; /* when the latched source last sent anything */
	struct rtp_source current;
	struct rtp_source previous; /* so that two interleaved SSRCs are both followed */
	__s32 lost;		    /* duplicates count against it, as in RFC 3550 */
	__u32 reordered;
	__u32 jitter;	    /* nanoseconds */
	__u32 sample_time;  /* microseconds: arrival of the first packet of a jitter sample */
	__u32 sample_stamp; /* and its RTP timestamp */
	__u16 stray;	    /* the number that would confirm a jump in the sequence */
	__u8 samples;	    /* taken so far, up to METER_WARM_UP */
	__u8 flags;	    /* enum meter_flags */
};

/* So much may happen in one window of time (budget.h). */
struct budget {
	__u32 window;
	__u32 spent;
};

/* The source that the flow last refused: a diagnosis, so a torn read costs nothing. */
struct refusal {
	__u64 since; /* when this source was first refused */
	__u64 last;  /* and last */
	struct endpoint source;
	__u32 reason; /* enum reason */
};

/* A payload type and its clock rate, in one word so that it is never read half-written. */
#define FLOW_CLOCKS		14
#define CLOCK_RATE_MAX		0xffffff
#define PAYLOAD_CLOCK(type, hz) ((__u32)((type) | 0x80) << 24 | (hz))
/* Telephone events repeat their timestamp, so they have no rate, and tell nothing of jitter. */
#define PAYLOAD_EVENTS(type) PAYLOAD_CLOCK(type, 0)

/* What goes into a packet's new headers, in their own byte order. */
struct stencil {
	struct link_addresses macs;
	__u32 ifindex;
	__be32 to;
	__be16 from_port;
	__be16 to_port;
	__u16 udp_change; /* what the new addresses and ports add to the UDP checksum's sum */
	__u8 address;
	__u8 tos;
};

/* The low bits of a shortcut's stamp. The rest count how often it has been built. */
enum stamp {
	STAMP_VOID = 1 << 0,
	STAMP_BUILDING = 1 << 1,
	STAMP_FOR_NATIVE = 1 << 2, /* that program may send RTP by the stencil */
	STAMP_FOR_GENERIC = 1 << 3,
	STAMP_GUARDED = 1 << 4, /* whoever is a stranger to the flow's guard is not allowed */
	STAMP_STEP = 1 << 5,
};

#define MTU_UNIT 8

/*
 * All that IPv4 RTP from the latched source needs, of this flow and of its peer, in one place. With
 * thousands of calls the table is not in the cache, and reading one row to learn which other to
 * read would double the wait. XDP builds it, and any commit to either flow voids it (shortcut.h).
 */
struct shortcut {
	__u32 stamp;
	struct stencil stencil;
	__be32 source;
	__be16 source_port;
	__u8 mtu;  /* in MTU_UNITs, and at most 255 of them */
	__u8 calm; /* set by the meter while it has no jitter sample to end: see meter_glance() */
};

/* The low halves of a tally. */
struct odometer {
	__u32 packets;
	__u32 bytes;
};

/* Nearly all IPv4 RTP touches one cache line of the table: this, as far as `meter.current`. */
struct flow_hot {
	struct shortcut shortcut;
	struct odometer forwarded;
	struct meter meter;

	struct tally fast;   /* `forwarded` in full, a while ago: read flow_fast_tally() instead */
	__u32 clock;	     /* of the shortcut: the entry of `clocks` that the party was using */
	__u32 rtcp_ssrc;     /* of the party's last RTCP packet, if METER_HAS_RTCP */
	__u32 srtcp_next;    /* the highest SRTCP index that has passed, plus one */
	__u16 srtcp_trailer; /* how far from a packet's end its SRTCP index lies; 0 if not keyed */
	__u16 unfinished;    /* generic XDP has seen the party leave a checksum to the device */
};

/* All that an IPv4 stranger's packet touches, beside the shortcut's stamp. */
struct flow_guard {
	/* Of the shortcut: the party's addresses, each 0 if it has no such IPv4 address. */
	__be32 sdp;
	__be32 signalled;
	__be32 latched;

	__u32 not_allowed; /* in place of that entry of `drops` */
	struct refusal refusal;
	struct budget refusal_events;
};

/* The rest. Other packets of an established call read only `state.head`, here and of the peer. */
struct flow_cold {
	struct flow_state state;
	struct tally socket;

	__u32 clocks[FLOW_CLOCKS]; /* PAYLOAD_CLOCK()s; 0 after the last */
	struct budget rtcp_copies;

	struct tally withheld;
	__u32 drops[REASON_SLOTS]; /* see flow_drops() */

	struct flow_state spare;
};

/*
 * A row of the table, by its three parts. The two directions of a call write no common cache line.
 *
 * Who writes what, and in which order it is seen:
 *
 *  - `state` and `spare` change only through flow_commit(), which admits one writer at a time
 *    with a compare-and-swap, and are read only through flow_read*(). Readers never wait and
 *    never see a mixture. flow_sync.h has the protocol and the argument.
 *  - `shortcut` is derived from two such states, and is written and read in the same manner.
 *  - `forwarded` and `fast` are written by XDP alone, and `socket` by the agent alone, with plain
 *    stores. A latched flow is one 5-tuple, which the NIC steers to one CPU: one writer each.
 *  - `meter`, and what is kept of RTCP, are written by whichever path handles the packet, with
 *    plain aligned stores. The paths overlap only while a flow changes over, which can skew a
 *    figure by a packet. No address is derived from them.
 *  - `withheld` and the drops can be hit from any CPU, and are added to atomically.
 */
struct flow {
	struct flow_hot *hot;
	struct flow_guard *guard;
	struct flow_cold *cold;
};

/*
 * The table is an array of these. BPF maps get no huge pages, and with whole rows side by side the
 * TLB misses of a few thousand calls cost as much as forwarding does. So the hot parts of the even
 * ports, which carry the RTP, fill a page by themselves.
 */
#define BLOCK_FLOWS 64

struct flow_block {
	struct flow_hot hot[2][BLOCK_FLOWS / 2];
	struct flow_guard guard[BLOCK_FLOWS];
	struct flow_cold cold[BLOCK_FLOWS];
} __attribute__((aligned(CACHE_LINE)));

_Static_assert(sizeof(struct flow_head) == CACHE_LINE && sizeof(struct flow_guard) == CACHE_LINE &&
		       offsetof(struct flow_hot, meter.previous) == CACHE_LINE &&
		       sizeof(struct flow_hot) == 2 * sizeof(struct flow_head),
	       "what a packet needs of each part lies within one line");
_Static_assert(sizeof(struct flow_cold) == 9 * sizeof(struct flow_head),
	       "an odd number of lines spreads the heads over the cache's sets");
_Static_assert(sizeof(struct flow_block) % TABLE_PAGE == 0, "each block begins a page");

SHARED __u32 table_blocks(__u32 rows)
{
	return (rows + BLOCK_FLOWS - 1) / BLOCK_FLOWS;
}

/* `block` is number id / BLOCK_FLOWS. */
SHARED struct flow block_flow(struct flow_block *block, flow_id id)
{
	__u32 place = id % BLOCK_FLOWS;

	return (struct flow){ &block->hot[place % 2][place / 2], &block->guard[place],
			      &block->cold[place] };
}

SHARED struct flow table_flow(struct flow_block *table, flow_id id)
{
	return block_flow(&table[id / BLOCK_FLOWS], id);
}

/* The count of packets dropped for a reason, which must be below REASON_SLOTS. */
SHARED __u32 *flow_drops(const struct flow *flow, __u32 reason)
{
	return reason == REASON_NOT_ALLOWED ? &flow->guard->not_allowed
					    : &flow->cold->drops[reason];
}

/* Is the flow allocated, and one that carries media? */
SHARED bool flow_is_used(const struct flow_rule *rule)
{
	return rule->kind > FLOW_IDLE;
}

/* Does media for this flow's party go to its latch, rather than to its fallback address? */
SHARED bool flow_follows_latch(const struct flow_head *head)
{
	return head->latch.grip != GRIP_NONE && !(head->rule.flags & FLOW_ASYMMETRIC);
}

/* Where media for this flow's party goes; not set if nowhere. */
SHARED struct endpoint flow_destination(const struct flow_state *state)
{
	const struct flow_head *head = &state->head;

	if (flow_follows_latch(head))
		return head->latch.source;
	if ((head->rule.flags & FLOW_NAT_WAIT) && head->latch.grip == GRIP_NONE)
		return (struct endpoint){ 0 };
	return state->party.fallback;
}
