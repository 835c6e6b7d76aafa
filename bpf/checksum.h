/* SPDX-License-Identifier: BSD-2-Clause */
/* Internet checksums (RFC 1071, RFC 1624), summed in 64 bits and in network byte order. */
#pragma once

#include <linux/in.h>

#include "maps.h"

/* A larger payload is summed by the socket path. */
#define SUM_CHUNK  96
#define SUM_CHUNKS 16

/* A number added to itself, rotated by half, has the end-around sum of its halves on top. */
static __always_inline __u16 sum_fold(__u64 sum)
{
	__u32 half = (sum + (sum << 32 | sum >> 32)) >> 32;

	return (half + (half << 16 | half >> 16)) >> 16;
}

static __always_inline __u16 sum_pair(__u16 a, __u16 b)
{
	__u32 sum = a + b;

	return sum + (sum >> 16);
}

/* What to add to a sum, to replace a part of it. */
static __always_inline __u64 sum_change(__u64 old, __u64 new)
{
	return (__u16)~sum_fold(old) + new;
}

static __always_inline __u64 sum_ports(__u16 a, __u16 b)
{
	return bpf_htons(a) + bpf_htons(b);
}

/* Turns a sum into a UDP checksum, in which zero would mean "none". */
static __always_inline __u16 checksum_of(__u16 sum)
{
	return (__u16)~sum ?: 0xffff;
}

/* The ::ffff: before an IPv4 address adds nothing to a one's complement sum, so this suits both. */
static __always_inline __u64 sum_ip(const struct ip *ip)
{
	return (__u64)ip->words[0] + ip->words[1] + ip->words[2] + ip->words[3];
}

static __always_inline __u64 sum_ipv4_header(const __be32 words[5])
{
	return (__u64)words[0] + words[1] + words[2] + words[3] + words[4];
}

/*
 * Would it fold to 0xffff, as the sum over a right checksum does? That is to be a multiple of
 * 0xffff, and multiplying by its inverse modulo 2^64 leaves just those numbers small.
 */
static __always_inline bool sum_is_whole(__u64 sum)
{
	return sum * 0xfffefffefffeffffULL <= ~0ULL / 0xffff;
}

/* The folded sum of `length` bytes of the frame, or -1 if they are too many. */
RARE int sum_bytes(frame_ctx *ctx, __u32 offset, __u32 length)
{
	__u64 sum = 0;

	for (__u32 i = 0; i < SUM_CHUNKS && length; i++) {
		__u32 chunk[SUM_CHUNK / 4] = { 0 };
		__u32 size = copy_bytes(ctx, offset, chunk, length, SUM_CHUNK);

		if (!size)
			return -1;
#pragma unroll
		for (__u32 word = 0; word < ARRAY_SIZE(chunk); word++)
			sum += chunk[word];
		offset += size;
		length -= size;
	}
	return length ? -1 : sum_fold(sum);
}
