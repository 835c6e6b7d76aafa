/* SPDX-License-Identifier: BSD-2-Clause */
/* Tells the log and the subscribers of sources that were refused, or would have been. */
#include <event2/event.h>

#include "base/log.h"
#include "forward/names.h"
#include "observe/internal.h"

static void on_summary(evutil_socket_t fd, short what, void *context)
{
	struct alerts *alerts = context;

	(void)fd;
	(void)what;
	log_warning("too many sources are being refused to name them all: %llu alerts were left "
		    "out in 10 s; `latchctl events` shows them",
		    alerts->unnamed);
	alerts->unnamed = 0;
}

int alerts_open(struct event_base *loop, struct alerts *alerts)
{
	alerts->summary = evtimer_new(loop, on_summary, alerts);
	return alerts->summary ? 0 : -ENOMEM;
}

void alerts_close(struct alerts *alerts)
{
	if (alerts->summary)
		event_free(alerts->summary);
}

/* Honest parties cause these: their media outruns their answer, or outlasts a transfer. */
static bool is_routine(enum reason reason)
{
	return reason == REASON_NO_ANSWER || reason == REASON_OLD_SOURCE ||
	       reason == REASON_UNPROVEN;
}

static void log_refusal(struct alerts *alerts, const struct observation *refusal)
{
	static const struct timeval period = { .tv_sec = THROTTLE_PERIOD / SECOND };
	bool routine = is_routine(refusal->reason);
	int level = routine ? LOG_NOTICE : LOG_WARNING;

	if (level > log_level)
		return;

	enum throttle_verdict verdict =
		throttle_ask(&alerts->throttle, &refusal->source.ip,
			     routine ? THROTTLE_LINES / 2 : THROTTLE_LINES, clock_coarse());

	if (verdict == THROTTLE_LOG)
		log_at(level, "refused %s on %s: %s (%s), in call %s",
		       endpoint_string(&refusal->source), endpoint_string(&refusal->local),
		       reason_text(refusal->reason), reason_name(refusal->reason),
		       refusal->call->id);
	else if (verdict == THROTTLE_FULL && !routine && alerts->unnamed++ == 0)
		event_add(alerts->summary, &period);
}

static bool is_news(struct track_component *kept, const struct flow_event *event)
{
	__u32 refused = hash_bytes(&event->source.ip, sizeof(event->source.ip)) + event->detail;
	__u32 second = event->time / SECOND;

	if (kept->refused == refused && second - kept->refused_second <= THROTTLE_PERIOD / SECOND)
		return false;
	kept->refused = refused;
	kept->refused_second = second;
	return true;
}

void alerts_take_refusal(struct observer *observer, const struct call *call,
			 const struct call_flow *flow, const struct flow_event *event)
{
	struct observation refusal = observation_of(OBSERVED_REFUSED, call, flow);
	struct track *track = observer->subscribers ? track_get(call, flow) : NULL;

	refusal.time = event->time;
	refusal.source = event->source;
	refusal.reason = event->detail;
	log_refusal(&observer->alerts, &refusal);
	if (track && is_news(&track->components[flow->component], event))
		events_publish(observer, &refusal);
}

void alerts_check_latch(struct observer *observer, const struct observation *latch,
			struct track_component *kept)
{
	__u32 second = latch->time / SECOND;
	struct flow_report report;

	if (latch->rank != RANK_STRANGER || latch->call->policy != LATCH_OPEN)
		return;
	flow_report(observer->datapath, latch->flow, &report);
	/* In these two cases, `restricted` lets a stranger in as well. */
	if (!ip_is_set(&report.party.signalled) ||
	    (latch->cause == CAUSE_REBIND && (report.flags & FLOW_HANDOVER)))
		return;
	observer->metrics.open_latches++;
	/* A flow gets one line in a period, since two sources may take turns. */
	if (kept->warned && second - kept->warned < THROTTLE_PERIOD / SECOND)
		return;
	kept->warned = second;
	log_warning("%s latched on %s, but --latch restricted would refuse it: the party "
		    "signalled from %s, in call %s",
		    endpoint_string(&latch->source), endpoint_string(&latch->local),
		    ip_string(&report.party.signalled), latch->call->id);
}
