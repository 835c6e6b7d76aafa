/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Each call has one timer, set for the earliest moment at which it could end. Only then are its
 * flows asked when they last heard anything, so a call with media costs one visit per --timeout.
 */
#include "call/internal.h"
#include "forward/flow.h"

#define RESTART_GRACE 2 /* seconds */

struct deadline {
	__s64 time;
	enum call_end end;
};

static __s64 later(__s64 a, __s64 b)
{
	return a > b ? a : b;
}

static __s64 after(__s64 time, unsigned int seconds)
{
	return time + (__s64)(seconds * SECOND);
}

/* A leg that is left aside does not keep the call up by sending. A partner in another call does. */
static __s64 last_heard(const struct call *call)
{
	__s64 heard = 0;

	call_for_each_flow(call, flow) {
		struct call_flow peer;

		if (!leg_is_left_aside(call, flow.leg) && !leg_is_subscriber(flow.leg))
			heard = later(heard, (__s64)flow_heard(call->calls->datapath, flow.id));
		if (flow.leg->far_call[0] && call_peer_flow(call, &flow, flow.index, &peer))
			heard = later(heard, (__s64)flow_heard(call->calls->datapath, peer.id));
	}
	return heard;
}

static struct deadline silence_deadline(const struct call *call)
{
	const struct call_options *options = &call->calls->options;
	__s64 heard = last_heard(call);

	if (!call->answered)
		return (struct deadline){ after(call->signalled, options->offer_timeout),
					  END_OFFER_TIMEOUT };

	/* What a node could not hear while it stood by was no silence. */
	__s64 quiet_since = later(later(heard, call->signalled), call->resumed);

	if (call->phase == CALL_RINGING)
		return (struct deadline){ after(quiet_since, options->offer_timeout),
					  END_OFFER_TIMEOUT };
	if (call_is_held(call))
		return (struct deadline){ after(quiet_since, options->silent_timeout),
					  END_SILENT_TIMEOUT };
	return (struct deadline){ after(quiet_since, options->timeout), END_TIMEOUT };
}

static struct deadline deadline_of(const struct call *call)
{
	unsigned int final_timeout = call->calls->options.final_timeout;

	if (call->forced)
		return (struct deadline){ 0, END_FORCED };
	if (call->end)
		return (struct deadline){ call->lingers, call->end };

	struct deadline deadline = silence_deadline(call);

	/* With no agent, nobody heard the flows that take the socket path. */
	if (call->created < call->calls->opened)
		deadline.time = later(deadline.time, after(call->calls->opened, RESTART_GRACE));
	if (final_timeout && after(call->created, final_timeout) < deadline.time)
		return (struct deadline){ after(call->created, final_timeout), END_FINAL_TIMEOUT };
	return deadline;
}

__s64 call_deadline(const struct call *call)
{
	return deadline_of(call).time;
}

static void wake_at(struct call *call, __s64 time)
{
	turns_at(&call->calls->turns, &call->turn, later(time, 0));
}

enum call_end call_check_deadline(struct call *call)
{
	struct deadline deadline = deadline_of(call);

	/* After a stall, the packets that would have kept the call up may still be waiting. */
	if (deadline.time <= (__s64)clock_coarse()) {
		call_catch_up(call);
		deadline = deadline_of(call);
	}
	if (deadline.time <= (__s64)clock_coarse())
		return deadline.end;
	wake_at(call, deadline.time);
	return END_NONE;
}

void call_set_timer(struct call *call)
{
	turns_cancel(&call->calls->turns, &call->turn);
	if (!call->foreign)
		wake_at(call, call_deadline(call));
}
