/* SPDX-License-Identifier: BSD-2-Clause */
/* Addresses as people write them and as sockets take them. No name is ever resolved here. */
#pragma once

#include <net/if.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include "address.h"
#include "base/span.h"

struct ip_text {
	char text[INET6_ADDRSTRLEN + sizeof("%") + IF_NAMESIZE];
};

union socket_address {
	struct sockaddr any;
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

/* Each returns 0 or -EINVAL. 0.0.0.0 and :: give "none"; brackets around IPv6 are optional. */
int ip_parse(struct span text, struct ip *ip);
int endpoint_parse(struct span text, struct endpoint *endpoint); /* 192.0.2.1:5, [2001:db8::1]:5 */
int network_parse(struct span text, struct network *network);	 /* 192.0.2.0/24, or one address */

struct ip_text ip_format(const struct ip *ip);
struct ip_text endpoint_format(const struct endpoint *endpoint);
/* Gives 192.0.2.1%eth1, or just the address if `device` is empty. */
struct ip_text zoned_format(const struct ip *ip, const char *device);

/* The text lasts until the end of the full expression: log_info("from %s", ip_string(&ip)). */
#define ip_string(ip)		  (ip_format(ip).text)
#define endpoint_string(endpoint) (endpoint_format(endpoint).text)
#define zoned_string(ip, device)  (zoned_format(ip, device).text)

/* The mask of a prefix of `bits` bits in that family. */
struct ip ip_mask(int family, unsigned int bits);

/* Is it out of the Internet's reach: RFC 1918 and its kin, link-local or loopback? */
bool ip_is_private(const struct ip *ip);
bool ip_is_link_local(const struct ip *ip);

static inline int ip_family(const struct ip *ip)
{
	return ip_is_v4(ip) ? AF_INET : AF_INET6;
}

static inline bool network_contains(const struct network *network, const struct ip *ip)
{
	return ip_is_near(&network->ip, ip, &network->mask);
}

/* Returns the address's length. */
socklen_t endpoint_to_socket(const struct endpoint *endpoint, union socket_address *address);
struct endpoint endpoint_from_socket(const union socket_address *address);
