/* SPDX-License-Identifier: BSD-2-Clause */
/* Tells subscribers, and nobody else, of the keys that a party presses. They may be a PIN. */
#include <event2/event.h>

#include "base/cleanup.h"
#include "observe/dtmf.h"
#include "observe/internal.h"

/* A key that is held is reported every 50 ms at least. After so long, its end has been lost. */
static const struct timeval patience = { .tv_usec = 500000 };

struct digits {
	struct dtmf dtmf;
	struct watch *watch;
	flow_id flow;
	struct endpoint source;
	struct event *timer;
};

static void publish(const struct digits *digits, const struct call_flow *flow,
		    struct dtmf_digit digit)
{
	struct observation seen = observation_of(OBSERVED_DTMF, digits->watch->call, flow);

	seen.source = digits->source;
	seen.digit = digit.key;
	seen.duration_ms = digit.duration_ms;
	events_publish(digits->watch->observer, &seen);
}

void digits_finish(struct digits *digits)
{
	struct dtmf_digit digit;
	struct call_flow flow;

	if (digits && dtmf_finish(&digits->dtmf, &digit) &&
	    call_find_flow(digits->watch->call, digits->flow, &flow))
		publish(digits, &flow, digit);
}

static void on_timer(evutil_socket_t fd, short what, void *digits)
{
	(void)fd, (void)what;
	digits_finish(digits);
}

void digits_free(struct digits *digits)
{
	if (!digits)
		return;
	if (digits->timer)
		event_free(digits->timer);
	explicit_bzero(digits, sizeof(*digits));
	free(digits);
}

DEFINE_CLEANUP(struct digits, digits_free)

static struct digits *digits_new(struct watch *watch, flow_id flow)
{
	auto_with(digits_free) struct digits *digits = calloc(1, sizeof(*digits));

	if (!digits)
		return NULL;
	digits->watch = watch;
	digits->flow = flow;
	digits->timer = evtimer_new(watch->observer->loop, on_timer, digits);
	return digits->timer ? take_ptr(digits) : NULL;
}

void digits_take(const struct call *call, const struct call_flow *flow,
		 const struct flow_event *event, const __u8 *payload)
{
	struct track *track = flow_carries_rtp(flow) ? track_get(call, flow) : NULL;
	struct watch *watch = call->observed;
	struct dtmf_digit found[2];
	size_t count;

	if (!track || event->copied < PACKET_HEAD)
		return;
	track->digits = track->digits ?: digits_new(watch, flow->id);
	if (!track->digits)
		return;
	track->digits->source = event->source;
	count = dtmf_take(&track->digits->dtmf, payload, event->copied,
			  flow_event_rate(watch->observer->datapath, flow->id, payload[1] & 0x7f),
			  found);
	for (size_t i = 0; i < count; i++)
		publish(track->digits, flow, found[i]);
	evtimer_add(track->digits->timer, &patience);
}
