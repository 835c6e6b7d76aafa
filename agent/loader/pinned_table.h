/* SPDX-License-Identifier: BSD-2-Clause */
/* The flow table in the kernel, and the record of its version and shape that is pinned with it. */
#pragma once

#include "loader/pins.h"
#include "relay_config.h"

/* A stored format. `version` stays first, whatever follows it in later versions. */
struct table_shape {
	__u32 version;
	__u32 block_size;
	__u32 port_min;
	__u32 port_count;
	__u32 address_count;
	struct ip addresses[MAX_ADDRESSES];
};

struct pinned_table {
	struct table_shape shape;
	struct flow_block *blocks; /* NULL if there is no table, and then `fd` means nothing */
	int fd;
	bool pinned;
	bool inherited; /* it is the last agent's table, or was filled from that */
};

/* Changes no pin, so that a start that fails later leaves the last agent's fast path as it was. */
int pinned_table_open(const struct pins *pins, const struct relay_config *wanted,
		      struct pinned_table *table, struct error *err);
int pinned_table_pin(const struct pins *pins, struct pinned_table *table, struct error *err);
void pinned_table_close(struct pinned_table *table);
