/* SPDX-License-Identifier: BSD-2-Clause */
#include "sdp/connection.h"

#include <ctype.h>

/* A host name has at most 253 characters. Every stream may inherit the line, and read it again. */
#define CONNECTION_MAX 512

/* Some gateways pad with zeroes, as in 192.168.001.010, which inet_pton() refuses. */
static int parse_padded_v4(struct span text, struct ip *ip)
{
	uint32_t address = 0;
	uint64_t octet;

	for (int i = 0; i < 4; i++) {
		if (span_to_number(span_cut(&text, '.'), UINT8_MAX, &octet))
			return -EINVAL;
		address = address << 8 | (uint32_t)octet;
	}
	if (address)
		*ip = ip_from_v4(htonl(address));
	return text.length ? -EINVAL : 0;
}

static bool is_host_name(struct span text)
{
	bool has_letter = false;

	for (size_t i = 0; i < text.length; i++) {
		unsigned char c = text.data[i];

		if (!isalnum(c) && c != '-' && c != '.' && c != '_')
			return false;
		has_letter |= isalpha(c) != 0;
	}
	return has_letter;
}

int connection_parse(struct span text, struct connection *connection, struct error *err)
{
	struct span network, type, address;
	struct ip ip = { 0 };
	int family;

	if (text.length > CONNECTION_MAX)
		return error_set(err, -EINVAL, "the line is longer than %d bytes", CONNECTION_MAX);
	network = span_word(&text);
	type = span_word(&text);
	address = span_word(&text);
	family = span_is_like(type, "IP6") ? AF_INET6 : AF_INET;
	if (!span_is_like(network, "IN") || (family == AF_INET && !span_is_like(type, "IP4")) ||
	    !address.length)
		return error_set(err, -EINVAL, "expected IN IP4 or IN IP6, and an address");

	address = span_cut(&address, '/'); /* a multicast TTL */
	address = span_cut(&address, '%'); /* an IPv6 zone */
	if (ip_parse(address, &ip) && parse_padded_v4(address, &ip)) {
		if (!is_host_name(address))
			return error_set(err, -EINVAL, "neither an IP address nor a host name");
		*connection = (struct connection){ .family = family };
		return 0;
	}
	/* Where IP4 or IP6 disagrees with the address, the address is right. */
	*connection = (struct connection){ .family = ip_is_set(&ip) ? ip_family(&ip) : family,
					   .ip = ip,
					   .zero = !ip_is_set(&ip) };
	return 0;
}
