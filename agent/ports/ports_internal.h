/* SPDX-License-Identifier: BSD-2-Clause */
/* The start and end of the port pools. */
#pragma once

#include "forward/internal.h"

int ports_open(struct datapath *datapath);

/* Frees the rows of an adopted table that no call has reclaimed. Returns how many pairs. */
size_t ports_free_unclaimed(struct datapath *datapath);

/* Closes every socket, and leaves the rows as they are. */
void ports_close(struct datapath *datapath);
