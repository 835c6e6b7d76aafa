/* SPDX-License-Identifier: BSD-2-Clause */
/* Sends the parties' RTCP reports to a Homer collector. It never waits for the collector. */
#pragma once

#include "base/error.h"
#include "base/ip.h"

struct calls;
struct event_base;
struct homer;

struct homer_options {
	struct endpoint collector; /* not set if there is none */
	bool tcp;
	unsigned int id;
};

int homer_open(struct event_base *loop, struct calls *calls, const struct homer_options *options,
	       struct homer **homer, struct error *err);
void homer_close(struct homer *homer);

struct homer_figures {
	__u64 sent; /* handed to the kernel */
	__u64 lost;
};

struct homer_figures homer_figures(const struct homer *homer);
