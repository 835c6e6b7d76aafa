/* SPDX-License-Identifier: BSD-2-Clause */
/* Tells a proxy that a call timed out. It connects only to sockets that the operator listed. */
#pragma once

#include "control/options.h"

struct event_base;
struct notifier;

/* `listed` must outlive the notifier. */
int notifier_open(struct event_base *loop, const struct socket_names *listed,
		  struct notifier **notifier, struct error *err);
void notifier_close(struct notifier *notifier);

/* Sends the tag as one line, and never waits. -EPERM if the socket is not listed. */
int notifier_send(struct notifier *notifier, const struct socket_name *to, struct span tag);

bool notifier_allows(const struct notifier *notifier, const struct socket_name *to);
