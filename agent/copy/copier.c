/* SPDX-License-Identifier: BSD-2-Clause */
#include "copy/copier.h"

#include <event2/event.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "call/recording.h"
#include "copy/recording.h"
#include "forward/copies.h"

/* A subscriber's media waits up to this long. */
#define POLL_MICROSECONDS 5000
/* So many copies take a few milliseconds, even if each is sent on. */
#define COPIES_A_TURN 512
#define FLUSH_PERIOD  SECOND

/* A call that is being recorded, or has a subscriber. */
struct copied {
	struct call *call;
	struct recording *recording;
	__u64 flushed;
	struct copied *prev, *next;
};

struct copier {
	struct calls *calls;
	struct datapath *datapath;
	const char *directory;
	bool prepared;
	struct writer_thread *writer; /* NULL until a recording is asked for */
	struct copied *copied;	      /* the one that was flushed longest ago comes first */
	struct event *poll;
	struct call_listener listener;
};

/* In a bundle, the payload type tells which stream an RTP packet is of. */
static bool is_of_stream(const struct call *call, const struct call_flow *flow, size_t index,
			 const struct packet *packet)
{
	const struct negotiated *negotiated = leg_negotiated(flow->leg, index);

	if (!negotiated || negotiated->carrier != flow->index)
		return false;
	if (packet->kind == PACKET_RTCP || !flow->stream->bundled)
		return index == flow->index;
	return call_stream_as_sent(call, flow->leg, index)
			       ->payload_types[packet->payload_type / 8] >>
		       packet->payload_type % 8 &
	       1;
}

static void send_to_subscribers(struct copier *copier, const struct call *call,
				const struct call_flow *flow, const __u8 *payload, size_t length)
{
	struct packet packet = { .length = length };
	__be32 head[PACKET_HEAD / 4] = { 0 };

	memcpy(head, payload, length < sizeof(head) ? length : sizeof(head));
	packet_classify(&packet, head);
	if (packet.kind != PACKET_RTP && packet.kind != PACKET_RTCP)
		return;
	for (const struct leg *leg = call->legs; leg < call->legs + call->leg_count; leg++) {
		for (size_t i = 0; !leg->ended && i < MAX_SOURCES && leg->sources[i]; i++) {
			struct call_flow to;

			if (&call->legs[source_leg(leg->sources[i])] != flow->leg ||
			    leg_awaits_media(leg) ||
			    !is_of_stream(call, flow, source_stream(leg->sources[i]), &packet) ||
			    !call_leg_flow(call, leg, i, COMPONENT_RTP, &to) ||
			    !stream_receives(to.stream))
				continue;
			copies_send(copier->datapath,
				    to.id + (packet.kind == PACKET_RTCP && to.kind == FLOW_RTP),
				    payload, length);
		}
	}
}

static void on_copy(void *context, const struct flow_event *event, const __u8 *payload)
{
	struct copier *copier = context;
	const struct call *call = calls_find_by_flow(copier->calls, event->flow);
	const struct copied *copied = call ? call->copied : NULL;
	struct call_flow flow;

	if (!copied || !call_find_flow(call, event->flow, &flow))
		return;
	if (event->copied < event->length ||
	    (copied->recording && !recording_add(copied->recording, &flow, event, payload)))
		copies_count_lost(copier->datapath, 1);
	if (call->has_subscriber && event->copied == event->length)
		send_to_subscribers(copier, call, &flow, payload, event->length);
}

static void end_recording(struct copied *copied, const char *state)
{
	if (copied->recording)
		recording_end(take_ptr(copied->recording), copied->call, state);
}

static void forget(struct copier *copier, struct copied *copied, const char *state)
{
	end_recording(copied, state);
	DL_DELETE(copier->copied, copied);
	copied->call->copied = NULL;
	free(copied);
}

static void flush_oldest(struct copier *copier, __u64 now)
{
	struct copied *copied = copier->copied;
	int rc = copied->recording ? recording_flush(copied->recording) : 0;

	copied->flushed = now;
	DL_DELETE(copier->copied, copied);
	DL_APPEND(copier->copied, copied);
	if (!rc)
		return;
	log_seldom(LOG_ERR,
		   "call %.256s goes on, but its recording has ended: cannot write in %s: %s",
		   copied->call->id, copier->directory, strerror(-rc));
	copier->prepared = false;
	end_recording(copied, "failed");
	calls_record(copier->calls, span_of(copied->call->id), false, SPAN(""), NULL);
}

static void on_poll(evutil_socket_t fd, short what, void *context)
{
	struct copier *copier = context;
	bool behind = copies_collect(copier->datapath, COPIES_A_TURN);
	__u64 now = clock_coarse();

	(void)fd, (void)what;
	for (int i = 0; i < 16 && copier->copied && copier->copied->flushed + FLUSH_PERIOD <= now;
	     i++)
		flush_oldest(copier, now);
	if (copier->writer)
		copies_count_lost(copier->datapath, writer_take_lost(copier->writer));
	if (copier->copied)
		event_add(copier->poll,
			  &(struct timeval){ .tv_usec = behind ? 0 : POLL_MICROSECONDS });
}

static void begin_recording(struct copier *copier, struct copied *copied)
{
	struct error err = { "out of memory" };

	if (!copier_check(copier, &err))
		copied->recording = recording_begin(copier->writer, copied->call);
	if (!copied->recording)
		log_seldom(LOG_ERR, "call %.256s is not being recorded: %s", copied->call->id,
			   err.text);
}

static void on_call(void *context, struct call *call, enum call_event event)
{
	struct copier *copier = context;
	struct copied *copied = call->copied;
	bool served = event != CALL_FREED && !call->foreign;
	/* A deleted call relays for a while, but its recording is to be complete at once. */
	bool recorded = served && !call->end && call->recording[0];

	if (copied)
		copies_collect(copier->datapath, SIZE_MAX);
	if (copied && copied->recording && !(recorded && recording_is_of(copied->recording, call)))
		end_recording(copied, call->foreign ? "interrupted" : "ended");
	if (!recorded && !(served && call->has_subscriber)) {
		if (copied)
			forget(copier, copied, "ended");
		return;
	}
	if (!copied) {
		copied = call->copied = calloc(1, sizeof(*copied));
		if (!copied)
			return;
		*copied = (struct copied){ .call = call, .flushed = clock_coarse() };
		DL_APPEND(copier->copied, copied);
		if (!evtimer_pending(copier->poll, NULL))
			event_active(copier->poll, 0, 0);
	}
	if (recorded && !copied->recording)
		begin_recording(copier, copied);
	if (copied->recording)
		recording_describe(copied->recording, call);
}

int copier_check(struct copier *copier, struct error *err)
{
	if (!copier->directory)
		return error_set(
			err, -CALL_INVALID,
			"latchd does not support recording unless it is started with --recording-dir");
	copier->prepared = copier->prepared || !writer_prepare(copier->directory, err);
	if (!copier->prepared ||
	    (!copier->writer && writer_open(copier->directory, &copier->writer, err)))
		return -CALL_INVALID;
	return 0;
}

int copier_open(struct event_base *loop, struct calls *calls, const char *directory,
		struct copier **opened, struct error *err)
{
	struct copier *copier = *opened = malloc(sizeof(*copier));

	if (!copier)
		return error_no_memory(err);
	*copier = (struct copier){ .calls = calls,
				   .datapath = calls_datapath(calls),
				   .directory = directory,
				   .poll = evtimer_new(loop, on_poll, copier),
				   .listener = { .on_call = on_call, .context = copier } };
	calls_listen(calls, &copier->listener);
	return copier->poll ? copies_listen(copier->datapath, on_copy, copier, err)
			    : error_no_memory(err);
}

void copier_close(struct copier *copier)
{
	if (!copier)
		return;
	copies_collect(copier->datapath, SIZE_MAX);
	while (copier->copied)
		forget(copier, copier->copied, "interrupted");
	copies_listen(copier->datapath, NULL, NULL, NULL);
	calls_unlisten(copier->calls, &copier->listener);
	writer_close(copier->writer);
	if (copier->poll)
		event_free(copier->poll);
	free(copier);
}
