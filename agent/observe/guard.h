/* SPDX-License-Identifier: BSD-2-Clause */
/* A call is unguarded if signalling names no source for one of its parties. */
#pragma once

#include "call/call.h"
#include "table/report.h"

struct observer;
struct watch;

/* Kamailio 6 sends received-from only for a call that has flags, in one argument. */
#define GUARD_ADVICE                                                                             \
	"To send received-from, write rtpengine_manage(\"replace-origin\") in the script, with " \
	"one argument; with rtpproxy, leave out the flag r, as in rtpproxy_offer(\"o\")."

/* May anyone latch this flow of the leg, although nobody has asked for that? */
bool guard_is_missing(const struct call *call, const struct leg *leg,
		      const struct flow_report *report);

/* Brings the counts up to date with a call that has changed, or is `gone`. */
void guard_check(struct watch *watch, bool gone);

/* Returns how many live calls are unguarded. */
size_t guard_count_missing(const struct observer *observer);
