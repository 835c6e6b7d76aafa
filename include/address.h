/* SPDX-License-Identifier: BSD-2-Clause */
/* Addresses of both families in one form, so that no rule is written twice. */
#pragma once

#include "portable.h"

/* IPv4 is held as ::ffff:a.b.c.d. All zeroes means "none"; so 0.0.0.0 is stored as that too. */
struct ip {
	__be32 words[4];
};

struct endpoint {
	struct ip ip;
	__u16 port; /* host byte order */
	__u16 pad;
};

struct network {
	struct ip ip;
	struct ip mask;
};

SHARED struct ip ip_from_v4(__be32 address)
{
	return (struct ip){ { 0, 0, bpf_htonl(0xffff), address } };
}

SHARED bool ip_is_v4(const struct ip *ip)
{
	return !(ip->words[0] | ip->words[1] | (ip->words[2] ^ bpf_htonl(0xffff)));
}

SHARED bool ip_is_set(const struct ip *ip)
{
	return ip->words[0] | ip->words[1] | ip->words[2] | ip->words[3];
}

SHARED bool ip_equal(const struct ip *a, const struct ip *b)
{
	return !((a->words[0] ^ b->words[0]) | (a->words[1] ^ b->words[1]) |
		 (a->words[2] ^ b->words[2]) | (a->words[3] ^ b->words[3]));
}

SHARED bool ip_equal_under(const struct ip *a, const struct ip *b, const struct ip *mask)
{
	return !(((a->words[0] ^ b->words[0]) & mask->words[0]) |
		 ((a->words[1] ^ b->words[1]) & mask->words[1]) |
		 ((a->words[2] ^ b->words[2]) & mask->words[2]) |
		 ((a->words[3] ^ b->words[3]) & mask->words[3]));
}

/* Are they equal under the mask, and of one family? ::/0 does not take in IPv4. */
SHARED bool ip_is_near(const struct ip *a, const struct ip *b, const struct ip *mask)
{
	return ip_equal_under(a, b, mask) && ip_is_v4(a) == ip_is_v4(b);
}

/* This is ip_is_near() for a mask of so many leading ones, of the 128. */
SHARED bool ip_has_prefix(const struct ip *ip, const struct ip *network, __u32 bits)
{
	__u64 high = (__u64)bpf_ntohl(ip->words[0] ^ network->words[0]) << 32 |
		     bpf_ntohl(ip->words[1] ^ network->words[1]);
	__u64 low = (__u64)bpf_ntohl(ip->words[2] ^ network->words[2]) << 32 |
		    bpf_ntohl(ip->words[3] ^ network->words[3]);
	__u64 difference = bits > 64 ? high | low >> (128 - bits) : bits ? high >> (64 - bits) : 0;

	return !difference && ip_is_v4(ip) == ip_is_v4(network);
}

SHARED bool ip_is_loopback(const struct ip *ip)
{
	if (ip_is_v4(ip))
		return bpf_ntohl(ip->words[3]) >> 24 == 127;
	return !(ip->words[0] | ip->words[1] | ip->words[2]) && ip->words[3] == bpf_htonl(1);
}

/* Could one host have it? Not so for none, 0.0.0.0/8, multicast and 255.255.255.255. */
SHARED bool ip_is_unicast(const struct ip *ip)
{
	__u32 v4 = bpf_ntohl(ip->words[3]);

	if (ip_is_v4(ip))
		return v4 >> 24 != 0 && v4 >> 28 != 0xe && v4 != 0xffffffff;
	return ip_is_set(ip) && bpf_ntohl(ip->words[0]) >> 24 != 0xff;
}

SHARED bool endpoint_is_set(const struct endpoint *endpoint)
{
	return endpoint->port && ip_is_set(&endpoint->ip);
}

SHARED bool endpoint_equal(const struct endpoint *a, const struct endpoint *b)
{
	return a->port == b->port && ip_equal(&a->ip, &b->ip);
}
