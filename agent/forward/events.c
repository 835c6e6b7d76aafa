/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/events.h"

#include <bpf/libbpf.h>
#include <event2/event.h>
#include <stdlib.h>
#include <utlist.h>

#include "forward/route.h"
#include "forward/socket_path.h"
#include "forward/tcp/tcp.h"
#include "loader/xdp.h"

#define POSTED_MAX 512
/* How long RTCP may wait in the ring buffer, and a latch whose event was lost in the table. */
#define ROUND_MICROSECONDS 250000

struct events {
	struct datapath_listener *listeners;
	struct ring_buffer *ring;
	struct event *ring_ready;
	struct event *round;
	struct event *soon;
	__u64 lost_at_last_sweep;
	__u64 began; /* the present catching up */
	bool telling;

	size_t posted_head, posted_count;
	struct flow_event posted[POSTED_MAX];
};

/* Takes the datapath's own note of an event. False if it is out of date. */
static bool take_note(struct datapath *datapath, const struct flow_event *event)
{
	struct port *port = &datapath->ports[event->flow];

	if (!port->owner || event->time < port->opened)
		return false;
	if (event->type == EVENT_LATCH) {
		route_flow(datapath, event->flow);
		if ((__s8)(event->serial - port->told_serial) <= 0)
			return false;
		port->told_serial = event->serial;
	}
	return true;
}

void events_tell(struct datapath *datapath, const struct flow_event *event, const __u8 *payload)
{
	struct datapath_listener *listener, *next;
	struct events *events = datapath->events;
	bool was_telling = events->telling;

	if (event->flow >= datapath->rows || !take_note(datapath, event))
		return;
	events->telling = true;
	LL_FOREACH_SAFE(events->listeners, listener, next)
		if (listener->on_event)
			listener->on_event(listener->context, event, payload);
	events->telling = was_telling;
}

void events_tell_address(struct datapath *datapath, const struct ip *local, bool present)
{
	struct datapath_listener *listener, *next;

	LL_FOREACH_SAFE(datapath->events->listeners, listener, next)
		if (listener->on_address)
			listener->on_address(listener->context, local, present);
}

void events_post(struct datapath *datapath, const struct flow_event *event)
{
	struct events *events = datapath->events;

	if (events->posted_count == POSTED_MAX) {
		datapath->counters.events_lost++;
		return;
	}
	events->posted[(events->posted_head + events->posted_count++) % POSTED_MAX] = *event;
	event_active(events->soon, 0, 0);
}

static struct flow_event latch_event(flow_id id, const struct latch *latch)
{
	return (struct flow_event){ .time = clock_precise(),
				    .flow = id,
				    .source = latch->source,
				    .type = EVENT_LATCH,
				    .detail = latch->cause,
				    .rank = latch->rank,
				    .serial = latch->serial };
}

void events_post_latch(struct datapath *datapath, flow_id id, const struct latch *latch)
{
	struct flow_event event = latch_event(id, latch);

	events_post(datapath, &event);
}

static void tell_posted(struct datapath *datapath, __u64 until)
{
	struct events *events = datapath->events;

	while (events->posted_count && events->posted[events->posted_head].time <= until) {
		struct flow_event event = events->posted[events->posted_head];

		events->posted_head = (events->posted_head + 1) % POSTED_MAX;
		events->posted_count--;
		events_tell(datapath, &event, NULL);
	}
}

static int on_record(void *context, void *data, size_t size)
{
	const struct datapath *datapath = context;
	const struct flow_event *event = data;

	if (size < sizeof(*event) || event->copied > size - sizeof(*event))
		return 0;
	tell_posted(context, event->time);
	events_tell(context, event, (const __u8 *)(event + 1));
	/* A flood that is being captured fills the ring as fast as we empty it. */
	return event->time > datapath->events->began ? -EAGAIN : 0;
}

static void deliver(struct datapath *datapath)
{
	struct events *events = datapath->events;

	events->began = clock_precise();
	if (events->ring && ring_buffer__consume(events->ring) == -EAGAIN)
		event_add(events->soon, &(struct timeval){ 0 });
	tell_posted(datapath, UINT64_MAX);
}

void datapath_catch_up(struct datapath *datapath)
{
	if (datapath->events->telling)
		return;
	socket_path_take_turn(datapath);
	deliver(datapath);
}

void flow_catch_up(struct datapath *datapath, flow_id id)
{
	if (datapath->events->telling)
		return;
	socket_path_drain(datapath, id);
	tcp_catch_up(datapath, id);
	deliver(datapath);
}

void events_sweep(struct datapath *datapath)
{
	for (flow_id id = 0; id < datapath->rows; id++) {
		struct flow_event event;
		struct flow_state state;

		if (!datapath->ports[id].owner)
			continue;
		flow_snapshot(datapath, id, &state);
		if (state.head.latch.serial == datapath->ports[id].told_serial)
			continue;
		/* However many changes were missed, this one is the next. */
		datapath->ports[id].told_serial = state.head.latch.serial - 1;
		event = latch_event(id, &state.head.latch);
		events_tell(datapath, &event, NULL);
	}
}

static void on_waiting(evutil_socket_t fd, short what, void *context)
{
	(void)fd, (void)what;
	deliver(context);
}

static void on_round(evutil_socket_t fd, short what, void *context)
{
	struct datapath *datapath = context;
	struct relay_counters counters = { 0 };
	__u64 lost;

	(void)fd, (void)what;
	deliver(datapath);
	route_forbidden_flows(datapath);
	if (datapath->xdp)
		xdp_counters(datapath->xdp, &counters);
	lost = counters.events_lost + datapath->counters.events_lost;
	if (lost != datapath->events->lost_at_last_sweep) {
		datapath->events->lost_at_last_sweep = lost;
		events_sweep(datapath);
	}
}

static int watch_ring(struct datapath *datapath, struct error *err)
{
	struct events *events = datapath->events;
	int fd = xdp_events_fd(datapath->xdp);

	events->ring = ring_buffer__new(fd, on_record, datapath, NULL);
	if (!events->ring)
		return error_set(err, -errno, "cannot map the event ring buffer: %m");
	/* Edge-triggered, or RTCP that asked for no wake-up would get one from each turn of the
	 * loop. */
	events->ring_ready =
		event_new(datapath->loop, fd, EV_READ | EV_PERSIST | EV_ET, on_waiting, datapath);
	if (!events->ring_ready || event_add(events->ring_ready, NULL))
		return error_no_memory(err);
	return 0;
}

int events_open(struct datapath *datapath, struct error *err)
{
	const struct timeval interval = { .tv_usec = ROUND_MICROSECONDS };
	struct events *events = calloc(1, sizeof(*events));

	datapath->events = events;
	if (!events)
		return error_no_memory(err);
	events->soon = event_new(datapath->loop, -1, 0, on_waiting, datapath);
	events->round = event_new(datapath->loop, -1, EV_PERSIST, on_round, datapath);
	if (!events->soon || !events->round || event_add(events->round, &interval))
		return error_no_memory(err);
	return datapath->xdp ? watch_ring(datapath, err) : 0;
}

void events_close(struct datapath *datapath)
{
	struct events *events = datapath->events;

	if (!events)
		return;
	struct event *all[] = { events->ring_ready, events->round, events->soon };

	for (size_t i = 0; i < ARRAY_SIZE(all); i++)
		if (all[i])
			event_free(all[i]);
	ring_buffer__free(events->ring);
	free(events);
}

void datapath_listen(struct datapath *datapath, struct datapath_listener *listener)
{
	LL_APPEND(datapath->events->listeners, listener);
}

void datapath_unlisten(struct datapath *datapath, struct datapath_listener *listener)
{
	if (datapath->events->listeners)
		LL_DELETE(datapath->events->listeners, listener);
}
