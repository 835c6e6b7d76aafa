/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The kernel's notifications. One is only ever taken as a hint to ask again, so that neither their
 * order nor their loss can leave a wrong picture behind.
 */
#pragma once

#include "net/netlink.h"

struct event_base;
struct monitor;

/* `groups` ends with 0. `read` is given NULL when notifications have been lost. */
int monitor_open(struct event_base *loop, int bus, const unsigned int *groups, netlink_reader *read,
		 void *context, struct monitor **monitor);
void monitor_close(struct monitor *monitor);
