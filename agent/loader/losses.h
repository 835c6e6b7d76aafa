/* SPDX-License-Identifier: BSD-2-Clause */
/* Packets lost after the XDP program has sent them on: counted, and routed around. */
#pragma once

#include "loader/links.h"

struct losses;

/* Needs a kernel with BTF and tracepoints. */
int losses_open(struct event_base *loop, struct host *host, struct losses **losses);
void losses_close(struct losses *losses);

/* Watches what leaves the program on these devices. Both take NULL for `losses`. */
void losses_watch(struct losses *losses, const struct links *links,
		  const struct relay_config *config);
__u64 losses_total(const struct losses *losses);
