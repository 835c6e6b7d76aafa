/* SPDX-License-Identifier: BSD-2-Clause */
/* The agent sees payloads and addresses; a capture file wants IP packets. */
#pragma once

#include "base/ip.h"

#define DATAGRAM_HEADERS_MAX 48 /* IPv6 and UDP */

struct datagram {
	struct endpoint source;
	struct endpoint destination;
	__u8 ttl;
	size_t length;	     /* of the UDP payload */
	struct span payload; /* as much of it as was copied */
};

/* Writes the headers and the payload. Returns the length of the headers. */
size_t datagram_build(const struct datagram *datagram, __u8 *packet);
