/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/datagram.h"

#include <linux/ip.h>
#include <netinet/ip6.h>
#include <netinet/udp.h>

static __u32 add_words(__u32 sum, const void *data, size_t length)
{
	const __u8 *bytes = data;

	for (size_t i = 0; i < length; i += 2) {
		__be16 word = 0;

		memcpy(&word, bytes + i, i + 1 < length ? 2 : 1);
		sum += ntohs(word);
	}
	return sum;
}

static __be16 fold(__u32 sum)
{
	while (sum >> 16)
		sum = (sum & 0xffff) + (sum >> 16);
	return htons((__u16)~sum);
}

static size_t build_ipv4(const struct datagram *datagram, size_t udp_length, __u8 *packet)
{
	struct iphdr ip = { .version = 4,
			    .ihl = sizeof(ip) / 4,
			    .tot_len = htons(sizeof(ip) + udp_length),
			    .ttl = datagram->ttl,
			    .protocol = IPPROTO_UDP,
			    .saddr = datagram->source.ip.words[3],
			    .daddr = datagram->destination.ip.words[3] };

	ip.check = fold(add_words(0, &ip, sizeof(ip)));
	memcpy(packet, &ip, sizeof(ip));
	return sizeof(ip);
}

static size_t build_ipv6(const struct datagram *datagram, size_t udp_length, __u8 *packet)
{
	struct ip6_hdr ip = { .ip6_flow = htonl(6 << 28),
			      .ip6_plen = htons(udp_length),
			      .ip6_nxt = IPPROTO_UDP,
			      .ip6_hlim = datagram->ttl };

	memcpy(&ip.ip6_src, &datagram->source.ip, sizeof(ip.ip6_src));
	memcpy(&ip.ip6_dst, &datagram->destination.ip, sizeof(ip.ip6_dst));
	memcpy(packet, &ip, sizeof(ip));
	return sizeof(ip);
}

size_t datagram_build(const struct datagram *datagram, __u8 *packet)
{
	size_t udp_length = sizeof(struct udphdr) + datagram->length;
	struct udphdr udp = { .source = htons(datagram->source.port),
			      .dest = htons(datagram->destination.port),
			      .len = htons(udp_length) };
	size_t ip_length = ip_is_v4(&datagram->destination.ip)
				   ? build_ipv4(datagram, udp_length, packet)
				   : build_ipv6(datagram, udp_length, packet);
	__u32 sum = IPPROTO_UDP + udp_length;

	/* The ffff of a mapped IPv4 address adds nothing to a one's complement sum. */
	sum = add_words(sum, &datagram->source.ip, sizeof(struct ip));
	sum = add_words(sum, &datagram->destination.ip, sizeof(struct ip));
	sum = add_words(sum, &udp, sizeof(udp));
	sum = add_words(sum, datagram->payload.data, datagram->payload.length);
	udp.check = fold(sum) ? fold(sum) : 0xffff;

	memcpy(packet + ip_length, &udp, sizeof(udp));
	memcpy(packet + ip_length + sizeof(udp), datagram->payload.data, datagram->payload.length);
	return ip_length + sizeof(udp);
}
