/* SPDX-License-Identifier: BSD-2-Clause */
/* A datagram as the latching rules see it: its source, and what its first bytes say it is. */
#pragma once

#include "flow_table.h"

#define PACKET_HEAD  12 /* the fixed RTP header; all that follows may be encrypted */
#define RTCP_HEAD    8
#define STUN_HEAD    20
#define DTLS_HEAD    13
#define STUN_COOKIE  0x2112a442
#define RTP_VERSION  2
#define RTP_EXTENDED 0x10

enum packet_kind {
	PACKET_OTHER,
	PACKET_RTP,
	PACKET_RTCP,
	PACKET_STUN,
	PACKET_DTLS, /* only on a flow where SRTP ends; elsewhere it is PACKET_OTHER */
};

struct packet {
	__u64 now; /* clock_coarse() */
	struct endpoint source;
	__u32 ssrc;	 /* RTP's, or RTCP's sender's */
	__u32 timestamp; /* RTP only, like the next two */
	__u16 sequence;
	__u8 payload_type;
	__u8 kind;    /* enum packet_kind */
	__u16 length; /* of the UDP payload */
	__u8 ttl;
	__u8 tos;	/* IPv4's type of service, or IPv6's traffic class */
	bool proven;	/* the agent has checked it against the party's key */
	bool nominated; /* an ICE check with USE-CANDIDATE */
};

enum verdict {
	VERDICT_ACCEPT,	   /* the party's; flow_withholds() says whether it goes on */
	VERDICT_REFUSE,	   /* not the party's */
	VERDICT_CHECK_KEY, /* the agent must check it, and ask again if it is proven */
};

struct decision {
	__u8 verdict; /* enum verdict */
	__u8 reason;  /* enum reason, of a refusal */
	__u8 cause;   /* enum latch_cause, if the packet changes the latch */
	__u8 rank;    /* enum rank, of its source as far as that was needed */
};

#define ECN_MASK 3

/* The relay marks what it sends with its own DSCP, but ECN belongs to the ends (RFC 6679). */
SHARED __u8 tos_with_ecn(__u8 ours, __u8 received)
{
	return (ours & ~ECN_MASK) | (received & ECN_MASK);
}

/* RTCP's packet types are where RTP would have its marker and types 64 to 95 (RFC 5761). */
SHARED bool is_rtcp_type(__u32 first_word)
{
	return (first_word >> 16 & 0xe0) == 0xc0;
}

SHARED bool is_rtp(__u32 first_word, __u32 length)
{
	__u32 lead = first_word >> 24;

	if (is_rtcp_type(first_word))
		return false;
	if (likely(lead == RTP_VERSION << 6))
		return length >= PACKET_HEAD;
	return lead >> 6 == RTP_VERSION &&
	       length >= PACKET_HEAD + (lead & 0xf) * 4 + (lead & RTP_EXTENDED) / 4;
}

/* Is it of a protocol that the relay may itself be a party to? */
SHARED bool is_handshake(const struct packet *packet)
{
	return packet->kind == PACKET_STUN || packet->kind == PACKET_DTLS;
}

SHARED void packet_read_rtp(struct packet *packet, const __be32 head[PACKET_HEAD / 4])
{
	__u32 first = bpf_ntohl(head[0]);

	packet->kind = PACKET_RTP;
	packet->payload_type = first >> 16 & 0x7f;
	packet->sequence = first;
	packet->timestamp = bpf_ntohl(head[1]);
	packet->ssrc = bpf_ntohl(head[2]);
}

/*
 * Fills in what `head` says, given the payload's `length`. `head` is the payload's first
 * PACKET_HEAD bytes; those past `length` may hold anything. RFC 7983 tells the protocols apart.
 */
SHARED void packet_classify(struct packet *packet, const __be32 head[PACKET_HEAD / 4])
{
	__u32 first = bpf_ntohl(head[0]), words = first & 0xffff;

	if (likely(is_rtp(first, packet->length))) {
		packet_read_rtp(packet, head);
		return;
	}
	packet->kind = PACKET_OTHER;
	if (first >> 24 < 4 && packet->length >= STUN_HEAD && head[1] == bpf_htonl(STUN_COOKIE)) {
		packet->kind = PACKET_STUN;
	} else if (first >> 24 >= 20 && first >> 24 < 64 && packet->length >= DTLS_HEAD) {
		packet->kind = PACKET_DTLS;
	} else if (first >> 30 == RTP_VERSION && is_rtcp_type(first) && words &&
		   (words + 1) * 4 <= packet->length) {
		packet->kind = PACKET_RTCP;
		packet->ssrc = bpf_ntohl(head[1]);
	}
}
