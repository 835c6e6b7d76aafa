/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A flow's state: the rule that signalling gave it, its latch, and the hop to its party.
 *
 * This is part of the pinned row, and so a stored format: flow_table.h says how it may change.
 */
#pragma once

#include "address.h"

/* The number of a row. A port pair has an even one for RTP, and the next for RTCP. */
typedef __u32 flow_id;
#define NO_FLOW ((flow_id)-1)

enum flow_kind {
	FLOW_FREE, /* not allocated to any port */
	FLOW_IDLE, /* allocated, but carries nothing: not set up yet, or RTCP beside rtcp-mux */
	FLOW_RTP,
	FLOW_RTCP,
	FLOW_MUXED,
	FLOW_OPAQUE, /* UDP, but not RTP: T.38, BFCP, data channels */
	FLOW_TCP,
};

/* A flow that has a flag takes the shortcut only if SHORTCUT_FLAGS lists it. */
enum flow_flags {
	FLOW_SIGNALLED = 1 << 0,  /* the party has offered or answered, so the flow may latch */
	FLOW_ASYMMETRIC = 1 << 1, /* media goes to the SDP address, whatever the latch */
	FLOW_NAT_WAIT = 1 << 2,	  /* media goes nowhere until the party has latched */
	FLOW_HANDOVER = 1 << 3,	  /* a stream may continue from any address */
	FLOW_ICE = 1 << 4,	  /* only a valid ICE check latches */
	FLOW_KEYED = 1 << 5,	  /* only a valid SRTP packet latches */
	FLOW_CAPTURED = 1 << 6,	  /* the agent wants a copy of each packet */
	FLOW_SRTP = 1 << 7, /* SRTP ends here: nothing plain comes in, and nothing plain goes out */
	FLOW_BUNDLED = 1 << 8,	  /* some payload types go to other peers, which the agent knows */
	FLOW_GATED_IN = 1 << 9,	  /* of what the party sends, only RTCP goes on */
	FLOW_GATED_OUT = 1 << 10, /* of what other flows take, only RTCP is sent to the party */
	FLOW_POLICED = 1 << 11,	  /* policer.h limits what the party sends */
	FLOW_DIGITS = 1 << 12,	  /* its telephone events can be read, and the agent wants them */
	FLOW_PARTING = 1 << 13,	  /* its peer is about to change: see sent.h */
	FLOW_COPIED = 1 << 15,	  /* the agent wants what it forwards, in the clear */
};

/* How well a source matches what signalling said. Lower is better. */
enum rank {
	RANK_NONE,
	RANK_PROVEN,   /* by an ICE check or an SRTP tag */
	RANK_EXACT,    /* the SDP's address and port */
	RANK_ADDRESS,  /* the SDP's address, or the one that the party signalled from */
	RANK_NETWORK,  /* --latch-allow, the flow's own list, or --latch-prefix */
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

/* The contexts (srtp/context.h) of a FLOW_SRTP flow. Where one is 0, the agent does the work. */
struct srtp_numbers {
	__u16 in;
	__u16 out;
};

/* What signalling said about the party. Only SRTP and a packet from a new source need it. */
struct flow_party {
	struct endpoint sdp;	  /* as the party wrote it; port 0 if a proxy chose the address */
	struct endpoint fallback; /* where media goes until the party latches */
	struct ip signalled;	  /* where its signalling came from, if known */
	__u8 worst_rank;	  /* the worst that may latch */
	__u8 sdp_ranks;		  /* false for a private address signalled from a public one */
	__u8 allow_count;	  /* how much of its pair's struct allowed is in force */
	__u8 reserved;
	struct srtp_numbers srtp;
};

enum latch_strength {
	STRENGTH_NONE,
	STRENGTH_SOFT, /* made by something other than media, and yields to media */
	STRENGTH_FIRM,
};

struct latch {
	struct endpoint source;
	__u8 strength; /* enum latch_strength */
	__u8 rank;     /* enum rank */
	__u8 cause;    /* enum latch_cause, of the last change */
	__u8 serial;   /* counts changes, so that the agent sees one whose event was lost */
};

/* An offer and answer opens a window in which one new source may take a latched flow over. */
enum relatch_window {
	RELATCH_CLOSED,
	RELATCH_UNCHANGED, /* the party's address stayed: open briefly, if the latch is silent */
	RELATCH_CHANGED,   /* it changed: open until the old source proves that it is staying */
};

/* What the previous source, which last lost the latch, may do about it. */
enum previous_state {
	PREVIOUS_NONE,
	PREVIOUS_BARRED,     /* nothing, until barred_until */
	PREVIOUS_MAY_RETURN, /* win it back by continuing its stream */
	PREVIOUS_REPLACED,   /* the same, but only while its successor is silent */
};

/* Who else may get the latch, and who may not. */
struct relatch {
	__u64 exchanged; /* when the window opened */
	__u64 barred_until;
	struct endpoint previous;
	__u32 previous_ssrc;
	__u16 previous_sequence;
	__u8 window;	     /* enum relatch_window */
	__u8 previous_state; /* enum previous_state */
	__u32 pad;
};

enum hop_state {
	HOP_UNKNOWN,	  /* the agent has not looked at this destination yet */
	HOP_READY,	  /* route and neighbour are known */
	HOP_LEARNED,	  /* the latching packet's sender, until the agent has looked */
	HOP_NO_NEIGHBOUR, /* a route, but no link address yet */
	HOP_NO_ROUTE,
	HOP_NO_XDP,    /* the way there needs the stack, as IPsec does */
	HOP_LOCAL,     /* a program on this host */
	HOP_RELAY,     /* one of our own ports */
	HOP_FORBIDDEN, /* broadcast, multicast, or a service of this host */
};

/* What the outgoing device can be given. With none of these, media takes the socket path. */
enum hop_abilities {
	HOP_TAKES_FRAMES = 1 << 0,	 /* from native XDP */
	HOP_TAKES_SKBS = 1 << 1,	 /* from generic XDP, or from a filter */
	HOP_FINISHES_CHECKSUMS = 1 << 2, /* and even those whose checksum is left to the device */
	HOP_TAKES_TUNNELLED = 1 << 3,	 /* from a filter alone */
	HOP_TAKES_ROUTED = 1 << 4,	 /* the same, once the kernel has given them a route */
	HOP_TAKES_FROM_TC = HOP_TAKES_SKBS | HOP_TAKES_TUNNELLED | HOP_TAKES_ROUTED,
};

/* The next hop towards the party's latch, or its fallback address. */
struct hop {
	__u8 to[6];
	__u8 from[6];
	__u32 ifindex;
	__u16 mtu;
	__u8 state;	/* enum hop_state */
	__u8 abilities; /* enum hop_abilities; none unless HOP_READY, _LEARNED or _LOCAL */
};

#define LOOPBACK_IFINDEX 1

/*
 * Returns the abilities of which a hop needs one, for a filter to send it a packet from this host.
 * Such a packet has a route already, which Linux 6.1's bpf_redirect_neigh() would leak. That route
 * will do for another program on this host, if the family stays.
 */
SHARED __u8 hop_needs_from_host(const struct hop *hop, bool changes_family)
{
	return hop->state == HOP_LOCAL && !changes_family ? HOP_TAKES_ROUTED
							  : HOP_TAKES_SKBS | HOP_TAKES_TUNNELLED;
}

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
	struct relatch relatch;
};

/* Is the flow allocated, and one that carries media? */
SHARED bool flow_is_used(const struct flow_rule *rule)
{
	return rule->kind > FLOW_IDLE;
}

/* Does media for this flow's party go to its latch, rather than to its fallback address? */
SHARED bool flow_follows_latch(const struct flow_head *head)
{
	return head->latch.strength != STRENGTH_NONE && !(head->rule.flags & FLOW_ASYMMETRIC);
}

/* Where media for this flow's party goes; not set if nowhere. */
SHARED struct endpoint flow_destination(const struct flow_state *state)
{
	const struct flow_head *head = &state->head;

	if (flow_follows_latch(head))
		return head->latch.source;
	if ((head->rule.flags & FLOW_NAT_WAIT) && head->latch.strength == STRENGTH_NONE)
		return (struct endpoint){ 0 };
	return state->party.fallback;
}
