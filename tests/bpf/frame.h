/* SPDX-License-Identifier: BSD-2-Clause */
/* Builds and reads Ethernet frames, sharing no code with the program under test. */
#pragma once

#include "base/ip.h"

#define FRAME_MAX 3000

struct frame {
	size_t length;
	__u8 bytes[FRAME_MAX];
};

enum checksum {
	SUM_RIGHT,
	SUM_ZERO,
	SUM_UNFINISHED,
	SUM_WRONG
};

struct datagram {
	struct endpoint from, to;
	__u8 ttl, tos;
	enum checksum checksum;
	size_t length;
	__u8 payload[FRAME_MAX - 100];
};

extern const __u8 relay_mac[6], sender_mac[6];

struct endpoint at(const char *text);

void frame_build(struct frame *frame, const struct datagram *datagram);

/* Fails the test unless the lengths and the IPv4 header's checksum are right. */
void frame_read(const struct frame *frame, struct datagram *datagram);

/* After an edit of the IPv4 header. */
void frame_fix_ipv4_checksum(struct frame *frame);

/* Payloads. */
void fill_rtp(struct datagram *datagram, __u32 ssrc, __u16 sequence, __u32 timestamp, __u8 type);
void fill_rtcp(struct datagram *datagram, __u32 ssrc);
void fill_stun(struct datagram *datagram);
void fill_junk(struct datagram *datagram, size_t length);
