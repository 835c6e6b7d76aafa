/* SPDX-License-Identifier: BSD-2-Clause */
/* Calls and flows as JSON. A function that takes no key adds members to the object that is open. */
#pragma once

#include "call/call.h"
#include "control/api/protocol.h"
#include "control/api/writer.h"
#include "control/control.h"
#include "observe/why.h"

/* `finding` is what why_call() gives. The summary is all of view_call() but the call-id. */
void view_call(struct view *view, const struct call *call, const struct why_finding *finding);
void view_summary(struct view *view, const struct call *call, const struct why_finding *finding);
void view_call_in_full(struct view *view, const struct control_services *services,
		       const struct call *call, const struct why_finding *finding);
void view_why(struct view *view, const struct control_services *services, const struct call *call,
	      const struct why_finding *finding);

/* Adds an item to the array that is open. */
void view_flow(struct view *view, const struct control_services *services, const struct call *call,
	       const struct call_flow *flow);

/* A reply holds so many flows: those of two parties with every stream in use. */
#define VIEW_FLOWS_MAX (4UL * MAX_STREAMS)

/* Adds "flows" and "flows_omitted". Those of a fork's losing branches are the first left out. */
void view_flows(struct view *view, const struct control_services *services,
		const struct call *call);

/* Adds "findings" and "findings_omitted". */
void view_findings(struct view *view, const struct call *call);

/* Adds the figures of a leg, or of a call. */
void view_totals(struct view *view, const struct leg_totals *totals);

/* Adds "media": the addresses of each stream, where the plan's receiver is to send. */
void view_plan(struct view *view, const struct plan *plan);

/* These give what signalling has said of the flow's party, even in an offer not yet in force. */
struct endpoint flow_described(const struct call_flow *flow);
struct ip flow_signalled_from(const struct call_flow *flow);

void view_tally(struct view *view, const char *key, const struct tally *tally);
/* Writes one of the agent's times as seconds since 1970. */
void view_time(struct view *view, const char *key, __s64 time);
/* Writes the seconds from then until now. */
void view_since(struct view *view, const char *key, __s64 time);

/* Writes null for a count that is not `known`. */
static inline void view_count_if(struct view *view, const char *key, bool known, __u64 count)
{
	if (known)
		view_count(view, key, count);
	else
		view_null(view, key);
}
