/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/ip.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>

#include "base/text.h"

#define V4_PREFIX_BITS 96

/* Unlike ip_parse(), this keeps 0.0.0.0 apart from ::, as a network needs. */
static int parse_either_family(struct span text, struct ip *ip)
{
	char string[INET6_ADDRSTRLEN];
	struct in_addr v4;

	if (text.length > 2 && text.data[0] == '[' && text.data[text.length - 1] == ']')
		text = (struct span){ text.data + 1, text.length - 2 };
	if (span_copy(string, sizeof(string), text) || strlen(string) != text.length)
		return -EINVAL;
	if (inet_pton(AF_INET, string, &v4) == 1) {
		*ip = ip_from_v4(v4.s_addr);
		return 0;
	}
	return inet_pton(AF_INET6, string, ip) == 1 ? 0 : -EINVAL;
}

int ip_parse(struct span text, struct ip *ip)
{
	int rc = parse_either_family(text, ip);

	if (!rc && ip_is_v4(ip) && !ip->words[3])
		*ip = (struct ip){ 0 };
	return rc;
}

int endpoint_parse(struct span text, struct endpoint *endpoint)
{
	const char *colon = text.length ? memrchr(text.data, ':', text.length) : NULL;
	struct span host, port;
	uint64_t number;

	if (!colon)
		return -EINVAL;
	host = (struct span){ text.data, (size_t)(colon - text.data) };
	port = (struct span){ colon + 1, text.length - host.length - 1 };
	/* Without brackets, the end of an IPv6 address would pass for a port. */
	if (memchr(host.data, ':', host.length) && host.data[0] != '[')
		return -EINVAL;
	if (span_to_number(port, UINT16_MAX, &number))
		return -EINVAL;
	*endpoint = (struct endpoint){ .port = (__u16)number };
	return ip_parse(host, &endpoint->ip);
}

int network_parse(struct span text, struct network *network)
{
	struct span rest = text;
	struct span address = span_cut(&rest, '/');
	uint64_t bits;

	if (parse_either_family(address, &network->ip))
		return -EINVAL;
	bits = ip_is_v4(&network->ip) ? 32 : 128;
	if (address.length < text.length && span_to_number(rest, bits, &bits))
		return -EINVAL;
	network->mask = ip_mask(ip_family(&network->ip), (unsigned int)bits);
	return 0;
}

/* Returns the end of the text. For IPv4, inet_ntop() would call sprintf(). */
static char *put_ip(char *out, const struct ip *ip)
{
	const __u8 *bytes = (const __u8 *)&ip->words[3];

	if (!ip_is_v4(ip)) {
		inet_ntop(AF_INET6, ip->words, out, INET6_ADDRSTRLEN);
		return out + strlen(out);
	}
	for (size_t i = 0; i < sizeof(ip->words[3]); i++) {
		if (i)
			*out++ = '.';
		out = text_put_decimal(out, bytes[i]);
	}
	return out;
}

struct ip_text ip_format(const struct ip *ip)
{
	struct ip_text out;

	*put_ip(out.text, ip) = '\0';
	return out;
}

struct ip_text zoned_format(const struct ip *ip, const char *device)
{
	struct ip_text out = ip_format(ip);
	size_t length = strlen(out.text);

	if (device[0])
		snprintf(out.text + length, sizeof(out.text) - length, "%%%s", device);
	return out;
}

struct ip_text endpoint_format(const struct endpoint *endpoint)
{
	bool v4 = ip_is_v4(&endpoint->ip);
	struct ip_text out;
	char *end = put_ip(stpcpy(out.text, v4 ? "" : "["), &endpoint->ip);

	*text_put_decimal(stpcpy(end, v4 ? ":" : "]:"), endpoint->port) = '\0';
	return out;
}

struct ip ip_mask(int family, unsigned int bits)
{
	struct ip mask = { 0 };

	if (family == AF_INET)
		bits += V4_PREFIX_BITS;
	for (size_t i = 0; i < ARRAY_SIZE(mask.words) && bits; i++) {
		unsigned int here = bits < 32 ? bits : 32;

		mask.words[i] = htonl(UINT32_MAX << (32 - here));
		bits -= here;
	}
	return mask;
}

bool ip_is_link_local(const struct ip *ip)
{
	return ip_is_v4(ip) ? ntohl(ip->words[3]) >> 16 == 0xa9fe
			    : ntohl(ip->words[0]) >> 22 == 0xfe80 >> 6;
}

bool ip_is_private(const struct ip *ip)
{
	static const struct {
		int family;
		uint32_t prefix;
		unsigned int bits;
	} ranges[] = {
		{ AF_INET, 0x0a000000, 8 },   /* 10/8 */
		{ AF_INET, 0xac100000, 12 },  /* 172.16/12 */
		{ AF_INET, 0xc0a80000, 16 },  /* 192.168/16 */
		{ AF_INET, 0x64400000, 10 },  /* 100.64/10, carrier-grade NAT */
		{ AF_INET, 0xc0000000, 29 },  /* 192.0.0/29, DS-Lite and 464XLAT */
		{ AF_INET, 0xa9fe0000, 16 },  /* 169.254/16 */
		{ AF_INET6, 0xfc000000, 7 },  /* unique local */
		{ AF_INET6, 0xfe800000, 10 }, /* link-local */
	};
	uint32_t top = ntohl(ip->words[ip_is_v4(ip) ? 3 : 0]);

	for (size_t i = 0; i < ARRAY_SIZE(ranges); i++)
		if (ranges[i].family == ip_family(ip) &&
		    (top ^ ranges[i].prefix) >> (32 - ranges[i].bits) == 0)
			return true;
	return ip_is_loopback(ip);
}

socklen_t endpoint_to_socket(const struct endpoint *endpoint, union socket_address *address)
{
	if (ip_is_v4(&endpoint->ip)) {
		address->v4 = (struct sockaddr_in){ .sin_family = AF_INET,
						    .sin_port = htons(endpoint->port),
						    .sin_addr.s_addr = endpoint->ip.words[3] };
		return sizeof(address->v4);
	}
	address->v6 = (struct sockaddr_in6){ .sin6_family = AF_INET6,
					     .sin6_port = htons(endpoint->port) };
	memcpy(&address->v6.sin6_addr, &endpoint->ip, sizeof(endpoint->ip));
	return sizeof(address->v6);
}

struct endpoint endpoint_from_socket(const union socket_address *address)
{
	struct endpoint endpoint = { 0 };

	if (address->any.sa_family == AF_INET) {
		endpoint.ip = ip_from_v4(address->v4.sin_addr.s_addr);
		endpoint.port = ntohs(address->v4.sin_port);
	} else if (address->any.sa_family == AF_INET6) {
		memcpy(&endpoint.ip, &address->v6.sin6_addr, sizeof(endpoint.ip));
		endpoint.port = ntohs(address->v6.sin6_port);
	}
	return endpoint;
}
