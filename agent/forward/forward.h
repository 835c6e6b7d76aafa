/* SPDX-License-Identifier: BSD-2-Clause */
/* What becomes of a datagram on the socket path. Media is read and sent in socket_path.c. */
#pragma once

#include "forward/internal.h"

/*
 * Takes a datagram with all set but `out`, and what its payload says of the packet. Returns true
 * if it is to be sent, after which forward_count() is due. Otherwise it has been dealt with.
 */
bool forward_prepare(struct datapath *datapath, struct received *received);

/* `reason` is REASON_NONE if it was sent. */
void forward_count(struct datapath *datapath, const struct received *received, enum reason reason);
