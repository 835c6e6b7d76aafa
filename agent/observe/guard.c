/* SPDX-License-Identifier: BSD-2-Clause */
/* Makes unguarded calls visible: those that anyone may latch, though the policy is not `open`. */
#include "observe/guard.h"

#include "base/log.h"
#include "observe/internal.h"

bool guard_is_missing(const struct call *call, const struct leg *leg,
		      const struct flow_report *report)
{
	return (leg->has_policy ? leg->policy : call->policy) != LATCH_OPEN &&
	       report->party.worst_rank == RANK_STRANGER &&
	       (report->flags & (FLOW_SIGNALLED | FLOW_ICE | FLOW_KEYED)) == FLOW_SIGNALLED;
}

static const struct leg *find_unguarded_leg(const struct observer *observer,
					    const struct call *call)
{
	const struct leg *found = NULL;

	call_for_each_flow(call, flow) {
		struct flow_report report;

		if (!flow.negotiated || leg_has_source(call, flow.leg))
			continue;
		flow_report(observer->datapath, flow.id, &report);
		/* A party behind a trusted proxy is the lesser news. */
		if (guard_is_missing(call, flow.leg, &report) &&
		    (!found || ip_is_set(&found->remote->signalled)))
			found = flow.leg;
	}
	return found;
}

void guard_check(struct watch *watch, bool gone)
{
	struct observer *observer = watch->observer;
	const struct call *call = watch->call;
	const struct leg *leg =
		gone || call->end || call->foreign ? NULL : find_unguarded_leg(observer, call);

	observer->metrics.unguarded_calls += (leg != NULL) - watch->unguarded;
	observer->metrics.unguarded_total += leg && !watch->was_unguarded;
	watch->unguarded = leg != NULL;
	watch->was_unguarded |= watch->unguarded;
	if (!leg || ip_is_set(&leg->remote->signalled) || observer->alerts.told_unguarded)
		return;
	observer->alerts.told_unguarded = true;
	log_warning("call %s is unguarded: the proxy did not say where a party signalled from, so "
		    "the first sender may latch. " GUARD_ADVICE
		    " This is said once; `latchctl status` counts such calls",
		    call->id);
}

size_t guard_count_missing(const struct observer *observer)
{
	return observer->metrics.unguarded_calls;
}
