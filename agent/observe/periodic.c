/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Checks each call when one of its parties could first be called silent, which for a call that
 * flows is every SILENT_AFTER. The same check samples the call's quality, and notes its findings.
 * Lesser checks come between, for a leg with a shorter time, and while a party is silent.
 */
#include <sys/param.h>

#include "observe/internal.h"

/* Checks are put off to a multiple of this, so that thousands of calls share a few wake-ups. */
#define CHECK_STEP (500 * MILLISECOND)

#define NEVER UINT64_MAX

/* Video may pause by design, so it is watched only where it is the first stream. */
static bool should_be_heard(const struct call *call, const struct call_flow *flow,
			    const struct flow_report *report)
{
	/* A controller that gives a time wants to know of silence before a join too. */
	bool watched_alone = flow->leg->silent_s && !leg_joined_to(call, flow->leg).leg &&
			     flow_mode_receives(flow->leg->controls->mode);

	return (flow->index == 0 || flow_carries_audio(flow)) && flow->negotiated &&
	       !report->mute && (watched_alone || call_flow_should_send(call, flow));
}

static void tell(struct watch *watch, enum observation_type type, const struct call_flow *flow,
		 const struct flow_report *report)
{
	struct observation seen = observation_of(type, watch->call, flow);

	if (report->latched)
		seen.source = report->latch.source;
	watch->hastened = true;
	events_publish(watch->observer, &seen);
}

/* Returns when the party could next be found silent, or found to have resumed. */
static __u64 check_silence(struct watch *watch, const struct call_flow *flow,
			   const struct flow_report *report)
{
	const struct call *call = watch->call;
	bool expected = should_be_heard(call, flow, report);
	struct track *track = expected || report->has_ssrc ? track_get(call, flow) : NULL;

	if (!track)
		return NEVER;
	/* Silence goes by the stream's progress, since RTCP and keep-alives are heard too. */
	if (memcmp(&track->stream, &report->stream, sizeof(track->stream)) != 0) {
		track->stream = report->stream;
		track->spoke = report->heard;
		if (track->silent)
			tell(watch, OBSERVED_RESUMED, flow, report);
		track->silent = false;
	}
	track->silent &= expected;
	if (!expected)
		return NEVER;

	/* A party cannot have been heard here before this node took the call over. */
	__s64 since = MAX(MAX(call->signalled, call->resumed), (__s64)track->spoke);
	__s64 due = since + (__s64)((flow->leg->silent_s ?: SILENT_AFTER / SECOND) * SECOND);

	if (!track->silent && (__s64)clock_coarse() < due)
		return due;
	if (!track->silent) {
		track->silent = true;
		watch->observer->metrics.silences++;
		tell(watch, OBSERVED_SILENT, flow, report);
	}
	return clock_coarse();
}

static void schedule(struct watch *watch, __u64 due)
{
	watch->wakes = due;
	turns_at(&watch->observer->turns, &watch->turn, (due / CHECK_STEP + 1) * CHECK_STEP);
}

static void check_in_full(struct watch *watch, const struct call_flow *flow,
			  struct flow_report *report)
{
	struct track *track;

	quality_sample(watch->observer, watch->call, flow, report);
	track = report->accepted.packets ? track_get(watch->call, flow) : NULL;
	if (!track)
		return;
	track->flood = flood_judge(watch->call, flow, report, clock_coarse());
	track->passage = passage_judge(watch->call, flow, report);
}

static void check(void *context)
{
	struct watch *watch = context;
	const struct call *call = watch->call;
	bool full = clock_coarse() >= watch->due;
	__u64 next;

	if (full)
		watch->due = clock_coarse() + SILENT_AFTER - CHECK_STEP / 2;
	next = watch->due;
	if (call->end || call->foreign) {
		schedule(watch, next);
		return;
	}
	for (const struct track *track = watch->tracks; track; track = track->next)
		flow_prefetch(watch->observer->datapath, track->flow);
	call_for_each_flow(call, flow) {
		struct flow_report report;
		__u64 silence;

		if (!flow_carries_rtp(&flow))
			continue;
		if (full)
			check_in_full(watch, &flow, &report);
		else
			call_flow_report(call, &flow, &report);
		silence = check_silence(watch, &flow, &report);
		next = MIN(next, silence);
	}
	if (full || watch->hastened)
		why_review(watch->observer, call, NULL);
	watch->hastened = false;
	schedule(watch, next);
}

/* The wait gives both parties time to start, so that the first packet to come is no finding. */
void periodic_hasten(struct watch *watch)
{
	__u64 soon = clock_coarse() + CHECK_STEP;

	watch->hastened = true;
	if (soon < watch->wakes)
		schedule(watch, soon);
}

/* Calls that began together come due together, and requests must be answered between them. */
void periodic_start(struct watch *watch)
{
	watch->turn = (struct turn){ .run = check, .context = watch };
	watch->due = clock_coarse() + SILENT_AFTER;
	schedule(watch, watch->due);
}
