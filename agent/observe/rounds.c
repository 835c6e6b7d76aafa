/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Looks in on each call when one of its parties could first be called silent, which for a call
 * that flows is every SILENT_AFTER, and samples its quality on the same visit.
 */
#include <event2/event.h>
#include <utlist.h>

#include "observe/internal.h"

/* Calls that began together come due together, and requests must get a turn between them. */
#define VISITS_AT_ONCE 128

static void enqueue(struct rounds *rounds, struct watch *watch, __u64 due)
{
	__u64 tick = due / ROUND_TICK + 1, last = rounds->tick + ROUND_SLOTS - 1;

	watch->slot = (tick < last ? tick : last) % ROUND_SLOTS;
	DL_APPEND(rounds->slots[watch->slot], watch);
}

static void arm(struct rounds *rounds)
{
	/* The loop's own clock is coarse, and must not wake us just before the tick. */
	__u64 wait = time_since(clock_coarse(), rounds->tick * ROUND_TICK);
	__u64 microseconds = wait ? (wait + 10 * MILLISECOND) / MICROSECOND : 0;

	event_add(rounds->timer, &(struct timeval){ .tv_usec = (suseconds_t)microseconds });
}

/* Video may pause by design, so it is watched only where it is the first stream. */
static bool should_be_heard(const struct call *call, const struct call_flow *flow,
			    const struct flow_report *report)
{
	return (flow->index == 0 || flow_carries_audio(flow)) && flow->agreed &&
	       !report->state.head.rule.mute && call_flow_should_send(call, flow);
}

/* Returns when the party could next be found silent, or 0. */
static __u64 check_silence(struct observer *observer, const struct call *call,
			   const struct call_flow *flow, const struct flow_report *report)
{
	bool expected = should_be_heard(call, flow, report);
	struct track *track = expected || report->has_ssrc ? track_get(call, flow) : NULL;

	if (!track)
		return 0;
	/* By the stream's progress, since RTCP and keep-alives are heard too. */
	if (memcmp(&track->stream, &report->meter.current, sizeof(track->stream)) != 0) {
		track->stream = report->meter.current;
		track->spoke = report->meter.heard;
		track->silent = false;
	}
	track->silent &= expected;
	if (!expected || track->silent)
		return 0;

	__s64 since = call->signalled > (__s64)track->spoke ? call->signalled : (__s64)track->spoke;

	if (clock_coarse() < since + SILENT_AFTER)
		return since + SILENT_AFTER;

	struct observation silence = observation_of(OBSERVED_SILENT, call, flow);

	if (report->state.head.latch.grip != GRIP_NONE)
		silence.source = report->state.head.latch.source;
	track->silent = true;
	observer->metrics.silences++;
	events_publish(observer, &silence);
	return 0;
}

/* Returns when the next visit is due. */
static __u64 visit(struct observer *observer, const struct call *call, __u64 now)
{
	__u64 due = now + SILENT_AFTER - ROUND_TICK / 2;

	if (call->end || call->foreign)
		return due;
	call_for_each_flow(call, flow) {
		struct flow_report report;

		if (!quality_sample(observer, call, &flow, &report))
			continue;

		__u64 silent = check_silence(observer, call, &flow, &report);

		if (silent && silent < due)
			due = silent;
	}
	return due;
}

static void on_tick(evutil_socket_t fd, short what, void *context)
{
	struct observer *observer = context;
	struct rounds *rounds = &observer->rounds;
	__u64 now = clock_coarse(), tick = now / ROUND_TICK;

	(void)fd;
	(void)what;
	/* After a long stop, one turn of the wheel reaches every call. */
	if (tick > rounds->tick + ROUND_SLOTS)
		rounds->tick = tick - ROUND_SLOTS;
	for (unsigned int visits = 0; rounds->tick <= tick && visits < VISITS_AT_ONCE;) {
		struct watch *watch = rounds->slots[rounds->tick % ROUND_SLOTS];

		if (!watch) {
			rounds->tick++;
			continue;
		}
		DL_DELETE(rounds->slots[watch->slot], watch);
		enqueue(rounds, watch, visit(observer, watch->call, now));
		visits++;
	}
	if (rounds->watches)
		arm(rounds);
}

int rounds_open(struct event_base *loop, struct observer *observer)
{
	observer->rounds.timer = evtimer_new(loop, on_tick, observer);
	return observer->rounds.timer ? 0 : -ENOMEM;
}

void rounds_close(struct rounds *rounds)
{
	if (rounds->timer)
		event_free(rounds->timer);
}

void rounds_add(struct rounds *rounds, struct watch *watch)
{
	__u64 now = clock_coarse();

	if (rounds->watches++ == 0) {
		rounds->tick = now / ROUND_TICK + 1;
		arm(rounds);
	}
	enqueue(rounds, watch, now + SILENT_AFTER);
}

void rounds_remove(struct rounds *rounds, struct watch *watch)
{
	DL_DELETE(rounds->slots[watch->slot], watch);
	rounds->watches--;
}
