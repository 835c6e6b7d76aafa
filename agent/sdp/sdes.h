/* SPDX-License-Identifier: BSD-2-Clause */
/* The keys in a=crypto lines (RFC 4568). */
#pragma once

#include "call/description.h"

/* Adds the line's keys, while there is room. One that makes no sense is the endpoints' affair. */
void sdes_read(struct span value, struct stream_description *stream);
