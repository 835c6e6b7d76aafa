/* SPDX-License-Identifier: BSD-2-Clause */
/* "IN IP4 192.0.2.1", as c= and a=rtcp have it. */
#pragma once

#include "base/error.h"
#include "base/ip.h"

struct connection {
	int family;
	struct ip ip; /* not set for a host name, which is never looked up, or the zero address */
	bool zero;
};

int connection_parse(struct span text, struct connection *connection, struct error *err);
