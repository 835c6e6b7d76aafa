/* SPDX-License-Identifier: BSD-2-Clause */
/* The little that is read from a compound RTCP packet (RFC 3550, section 6). */
#pragma once

#include "base/span.h"
#include "portable.h"

#define RTCP_MAX_BLOCKS 31
#define RTCP_MAX_ITEMS	16
#define RTCP_CNAME_MAX	255

enum rtcp_type {
	RTCP_FIRST_TYPE = 192,
	RTCP_SENDER_REPORT = 200,
	RTCP_RECEIVER_REPORT = 201,
	RTCP_SDES = 202,
	RTCP_LAST_TYPE = 223,
};

/* A report block is what the sender says of a stream that it receives. */
struct rtcp_block {
	__u32 ssrc;
	__s32 lost;
	__u32 highest;	    /* the extended sequence number */
	__u32 jitter;	    /* in units of the stream's timestamps */
	__u32 echo;	    /* the `ntp_time` of the last sender report that it had; 0 if none */
	__u32 held;	    /* for how long since, in 1/65536 s */
	__u8 fraction_lost; /* in 1/256, since its report before */
};

struct rtcp_sender {
	__u32 ntp_seconds, ntp_fraction;
	__u32 timestamp;
	__u32 packets, octets;
};

/* An item of a source description. Its text points into the packet. */
struct rtcp_item {
	__u32 ssrc;
	__u8 type;
	struct span text;
};

struct rtcp {
	__u32 ssrc;
	unsigned int
		type; /* RTCP_SENDER_REPORT if `sender` is set; else RTCP_RECEIVER_REPORT, or 0 */
	struct rtcp_sender sender;
	__u32 ntp_time;	   /* the middle of a sender report's NTP time; 0 if none */
	struct span cname; /* the sender's own, pointing into the packet; empty if none */
	size_t block_count;
	struct rtcp_block blocks[RTCP_MAX_BLOCKS];
	unsigned int chunk_count; /* the sources that are described */
	size_t item_count;
	struct rtcp_item items[RTCP_MAX_ITEMS];
};

/*
 * Reads a datagram of `length` bytes, of which `data` holds the first `copied`. Fails with -EBADMSG
 * unless it is plain RTCP from end to end, which SRTCP, with its trailer, is not.
 */
int rtcp_parse(const __u8 *data, size_t copied, size_t length, struct rtcp *rtcp);
