/* SPDX-License-Identifier: BSD-2-Clause */
/* Listens to the calls and the datapath, and hands each piece of news to the part that wants it. */
#include "observe/observe.h"

#include "base/cleanup.h"
#include "observe/guard.h"
#include "observe/internal.h"
#include "observe/why.h"

DEFINE_CLEANUP(struct observer, observer_close)

static void on_flow_event(void *context, const struct flow_event *event, const __u8 *payload)
{
	struct observer *observer = context;
	struct call_flow flow;

	if (event->type == EVENT_CAPTURE)
		return;

	const struct call *call = calls_find_by_flow(observer->calls, event->flow);

	if (!call || !call->observed || !call_find_flow(call, event->flow, &flow))
		return;
	if (event->type == EVENT_LATCH)
		periodic_hasten(call->observed);
	if (event->type == EVENT_LATCH)
		latches_take(observer, call, &flow, event);
	else if (event->type == EVENT_REFUSED)
		alerts_take_refusal(observer, call, &flow, event);
	else if (event->type == EVENT_DIGIT)
		digits_take(call, &flow, event, payload);
	else if (event->type == EVENT_RTCP)
		reports_take(observer, call, &flow, event, payload);
}

/* Out of memory, the call goes on unwatched. */
static void watch_begin(struct observer *observer, struct call *call)
{
	struct watch *watch = calloc(1, sizeof(*watch));

	if (!watch)
		return;
	watch->observer = observer;
	watch->call = call;
	periodic_start(watch);
	call->observed = watch;
}

static void watch_end(struct call *call)
{
	struct watch *watch = take_ptr(call->observed);

	if (!watch)
		return;
	guard_check(watch, true);
	turns_cancel(&watch->observer->turns, &watch->turn);
	tracks_free(watch);
	free(watch->changes);
	free(watch->findings);
	free(watch);
}

static void tell_of_end(struct observer *observer, const struct call *call)
{
	struct observation end = observation_of(OBSERVED_TIMEOUT, call, NULL);
	const struct why_finding *each[MAX_LEGS];

	call_for_each_flow(call, flow) {
		const struct track *track = track_find(call, &flow);
		struct flow_report report;

		if (track)
			digits_finish(track->digits);
		if (flow_carries_rtp(&flow))
			quality_sample(observer, call, &flow, &report);
	}
	end.finding = why_review(observer, call, each);
	summary_log(observer, call, end.finding, each);
	end.ending = call_end_name(call->end);
	if (call_end_is_timeout(call->end))
		events_publish(observer, &end);
	end.type = OBSERVED_ENDED;
	events_publish(observer, &end);
}

static void on_call(void *context, struct call *call, enum call_event event)
{
	struct observer *observer = context;

	if (event == CALL_FREED) {
		watch_end(call);
		return;
	}
	if (!call->observed)
		watch_begin(observer, call);
	if (call->observed) {
		tracks_prune(call->observed);
		guard_check(call->observed, false);
		periodic_hasten(call->observed);
	}
	if (event == CALL_RESTORED && call->observed)
		latches_restore(observer, call);
	if (event == CALL_ENDED && !call->foreign)
		tell_of_end(observer, call);
}

int observer_open(struct event_base *loop, struct datapath *datapath, struct calls *calls,
		  const struct outlets *outlets, struct observer **observer, struct error *err)
{
	auto_with(observer_close) struct observer *made = calloc(1, sizeof(*made));

	if (!made)
		return error_no_memory(err);
	made->loop = loop;
	made->datapath = datapath;
	made->calls = calls;
	made->outlets = *outlets;
	made->metrics.started = time(NULL);
	made->datapath_listener.on_event = on_flow_event;
	made->datapath_listener.context = made;
	made->call_listener.on_call = on_call;
	made->call_listener.context = made;
	datapath_listen(datapath, &made->datapath_listener);
	calls_listen(calls, &made->call_listener);
	made->tracks = datapath_pair_array(datapath, sizeof(struct track *));
	if (!made->tracks || turns_init(&made->turns, loop) < 0 ||
	    alerts_open(loop, &made->alerts) < 0)
		return error_no_memory(err);
	*observer = take_ptr(made);
	return 0;
}

void observer_close(struct observer *observer)
{
	if (!observer)
		return;
	calls_unlisten(observer->calls, &observer->call_listener);
	datapath_unlisten(observer->datapath, &observer->datapath_listener);
	for (struct call *call = calls_first(observer->calls); call; call = calls_next(call))
		watch_end(call);
	turns_fini(&observer->turns);
	alerts_close(&observer->alerts);
	free(observer->tracks);
	free(observer);
}
