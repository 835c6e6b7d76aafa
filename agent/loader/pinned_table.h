/* SPDX-License-Identifier: BSD-2-Clause */
/* The flow table's rows in the kernel, and the record of their shape that is pinned with them. */
#pragma once

#include "loader/pins.h"
#include "relay_config.h"

#define SHAPE_ADDRESSES 256

/* This is compared as bytes. */
struct shape_address {
	struct ip ip;
	char realm[REALM_NAME_SIZE];
};

/* A stored format. `version` stays first, so that every release can say what it has found. */
struct table_shape {
	__u32 version;
	__u32 block_size;
	__u32 rows;
	__u32 address_count;
	/* A rule names its address by its place in this list. */
	struct shape_address addresses[SHAPE_ADDRESSES];
};

_Static_assert(MAX_ADDRESSES <= SHAPE_ADDRESSES, "the shape has no room for the last address");

struct pinned_table {
	struct table_shape shape;
	void *blocks; /* of the shape's version; NULL if there is no table, and so no `fd` */
	size_t size;
	int fd;
	bool pinned;
};

/* Maps the table that the last agent left, of any known version, if there is one. */
int pinned_table_find(const struct pins *pins, struct pinned_table *table, struct error *err);

/* Can the table be used as it is, for these addresses and ports? */
bool pinned_table_suits(const struct pinned_table *table, const struct relay_config *wanted);

/* Makes an empty table for these addresses, and pins nothing yet. */
int pinned_table_create(const struct relay_config *wanted, __u32 rows, struct pinned_table *table,
			struct error *err);

/* Pins the table in place of any other. */
int pinned_table_pin(const struct pins *pins, struct pinned_table *table, struct error *err);

/* Are both of its pins there? */
bool pinned_table_is_pinned(const struct pins *pins, const struct pinned_table *table);

void pinned_table_close(struct pinned_table *table);
