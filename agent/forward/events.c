/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/events.h"

#include <bpf/libbpf.h>
#include <event2/event.h>
#include <stdlib.h>
#include <utlist.h>

#include "forward/route.h"
#include "forward/udp.h"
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
	__u64 lost; /* for want of room in `posted` */
	__u64 lost_at_last_sweep;
	__u64 began; /* when the present delivery did */
	bool telling;

	size_t posted_head, posted_count;
	struct flow_event posted[POSTED_MAX];
};

/* Takes the datapath's own note of an event. Returns false if it is out of date. */
static bool take_note(struct datapath *datapath, const struct flow_event *event)
{
	struct port *port = &datapath->flows[event->flow];

	if (event->time < port->opened)
		return false;
	if (event->type == EVENT_LATCH) {
		row_reroute(datapath->table, event->flow);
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

	if (!table_is_in_use(datapath->table, event->flow) || !take_note(datapath, event))
		return;
	events->telling = true;
	LL_FOREACH_SAFE(events->listeners, listener, next)
		if (listener->on_event)
			listener->on_event(listener->context, event, payload);
	events->telling = was_telling;
}

void events_tell_address(struct datapath *datapath)
{
	struct datapath_listener *listener, *next;

	LL_FOREACH_SAFE(datapath->events->listeners, listener, next)
		if (listener->on_address)
			listener->on_address(listener->context);
}

void events_post(struct datapath *datapath, const struct flow_event *event)
{
	struct events *events = datapath->events;

	if (events->posted_count == POSTED_MAX) {
		events->lost++;
		return;
	}
	events->posted[(events->posted_head + events->posted_count++) % POSTED_MAX] = *event;
	event_active(events->soon, 0, 0);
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

void events_deliver(struct datapath *datapath)
{
	struct events *events = datapath->events;

	events->began = clock_precise();
	if (events->ring && ring_buffer__consume(events->ring) == -EAGAIN)
		event_add(events->soon, &(struct timeval){ 0 });
	tell_posted(datapath, UINT64_MAX);
}

bool events_are_being_told(const struct datapath *datapath)
{
	return datapath->events->telling;
}

__u64 events_lost(const struct datapath *datapath)
{
	return table_events_lost(datapath->table) + datapath->events->lost;
}

void events_sweep(struct datapath *datapath)
{
	table_for_each(datapath->table, id) {
		struct latch latch = row_view(datapath->table, id).latch;
		struct flow_event event;

		if (latch.serial == datapath->flows[id].told_serial)
			continue;
		/* However many changes were missed, this one is the next. */
		datapath->flows[id].told_serial = latch.serial - 1;
		event = row_latch_event(id, &latch);
		events_tell(datapath, &event, NULL);
	}
}

static void on_waiting(evutil_socket_t fd, short what, void *context)
{
	(void)fd, (void)what;
	events_deliver(context);
}

static void on_round(evutil_socket_t fd, short what, void *context)
{
	struct datapath *datapath = context;
	__u64 lost;

	(void)fd, (void)what;
	events_deliver(datapath);
	route_forbidden_flows(datapath);
	udp_follow_modes(datapath);
	lost = events_lost(datapath);
	if (lost != datapath->events->lost_at_last_sweep) {
		datapath->events->lost_at_last_sweep = lost;
		events_sweep(datapath);
	}
}

static int watch_ring(struct datapath *datapath, struct error *err)
{
	struct events *events = datapath->events;
	int fd = xdp_events_fd(table_xdp(datapath->table));

	events->ring = ring_buffer__new(fd, on_record, datapath, NULL);
	if (!events->ring)
		return error_set(err, -errno, "cannot map the event ring buffer: %m");
	/* The event is edge-triggered, so RTCP that asked for no wake-up causes none. */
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
	return table_xdp(datapath->table) ? watch_ring(datapath, err) : 0;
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
