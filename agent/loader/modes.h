/* SPDX-License-Identifier: BSD-2-Clause */
/* Chooses native or generic XDP for the devices that have relay addresses, and attaches. */
#pragma once

#include "loader/links.h"

struct address_mode {
	enum xdp_mode mode;
	struct error why;
};

struct modes {
	enum xdp_mode wanted;
	const struct relay_config *config;
	struct host *host;
	struct links *links;
	/* The distinct devices that XDP can work on, as last seen. */
	__u32 ifindexes[MAX_ADDRESSES];
	/* What trying native mode showed. It is not tried again on the same devices. */
	struct error native_failure;
	struct address_mode addresses[MAX_ADDRESSES];
};

/* Finds what is certain to make modes_apply() fail, and changes nothing. */
int modes_check(const struct modes *modes, struct error *err);

/* Does all that it can, and returns the first failure. That device is left to the socket path. */
int modes_apply(struct modes *modes, struct error *err);
