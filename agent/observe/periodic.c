/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Checks each call when one of its parties could first be called silent, which for a call that
 * flows is every SILENT_AFTER. The same check samples the call's quality, and notes its findings.
 */
#include <event2/event.h>
#include <sys/param.h>

#include "observe/internal.h"

/* Checks are put off to a multiple of this, so that thousands of calls share a few wake-ups. */
#define CHECK_STEP (500 * MILLISECOND)

/* Video may pause by design, so it is watched only where it is the first stream. */
static bool should_be_heard(const struct call *call, const struct call_flow *flow,
			    const struct flow_report *report)
{
	return (flow->index == 0 || flow_carries_audio(flow)) && flow->negotiated &&
	       !report->mute && call_flow_should_send(call, flow);
}

/* Returns when the party could next be found silent, or 0. */
static __u64 check_silence(struct observer *observer, const struct call *call,
			   const struct call_flow *flow, const struct flow_report *report)
{
	bool expected = should_be_heard(call, flow, report);
	struct track *track = expected || report->has_ssrc ? track_get(call, flow) : NULL;

	if (!track)
		return 0;
	/* Silence goes by the stream's progress, since RTCP and keep-alives are heard too. */
	if (memcmp(&track->stream, &report->stream, sizeof(track->stream)) != 0) {
		track->stream = report->stream;
		track->spoke = report->heard;
		track->silent = false;
	}
	track->silent &= expected;
	if (!expected || track->silent)
		return 0;

	/* A party cannot have been heard here before this node took the call over. */
	__s64 since = MAX(MAX(call->signalled, call->resumed), (__s64)track->spoke);

	if (clock_coarse() < since + SILENT_AFTER)
		return since + SILENT_AFTER;

	struct observation silence = observation_of(OBSERVED_SILENT, call, flow);

	if (report->latched)
		silence.source = report->latch.source;
	track->silent = true;
	observer->metrics.silences++;
	events_publish(observer, &silence);
	return 0;
}

static void schedule(struct watch *watch, __u64 due)
{
	watch->wakes = due;

	/* The margin covers the coarse clock, which must have reached `due` by the wake-up. */
	__u64 at = (due / CHECK_STEP + 1) * CHECK_STEP + 10 * MILLISECOND;
	__u64 wait = time_since(clock_coarse(), at);

	event_add(watch->timer,
		  &(struct timeval){ .tv_sec = (time_t)(wait / SECOND),
				     .tv_usec = (suseconds_t)(wait % SECOND / MICROSECOND) });
}

/* Returns when the flows are to be checked again. */
static __u64 check_flows(struct watch *watch)
{
	const struct call *call = watch->call;
	__u64 due = clock_coarse() + SILENT_AFTER - CHECK_STEP / 2;

	call_for_each_flow(call, flow) {
		struct flow_report report;

		if (call->end || call->foreign || !flow_carries_rtp(&flow))
			continue;
		quality_sample(watch->observer, call, &flow, &report);

		__u64 silent = check_silence(watch->observer, call, &flow, &report);

		if (silent && silent < due)
			due = silent;
	}
	return due;
}

static void check(void *context)
{
	struct watch *watch = context;

	if (watch->wakes == watch->due)
		watch->due = check_flows(watch);
	if (!watch->call->end && !watch->call->foreign)
		findings_check(watch);
	schedule(watch, watch->due);
}

/* The wait gives both parties time to start, so that the first packet to come is no finding. */
void periodic_hasten(struct watch *watch)
{
	__u64 soon = clock_coarse() + CHECK_STEP;

	if (soon < watch->wakes)
		schedule(watch, soon);
}

/* Calls that began together come due together, and requests must be answered between them. */
static void on_timer(evutil_socket_t fd, short what, void *context)
{
	struct watch *watch = context;

	(void)fd;
	(void)what;
	turns_take(&watch->observer->turns, &watch->turn);
}

int periodic_start(struct watch *watch)
{
	watch->timer = evtimer_new(watch->observer->loop, on_timer, watch);
	if (!watch->timer)
		return -ENOMEM;
	watch->turn = (struct turn){ .run = check, .context = watch };
	watch->due = clock_coarse() + SILENT_AFTER;
	schedule(watch, watch->due);
	return 0;
}
