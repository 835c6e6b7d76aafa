/* SPDX-License-Identifier: BSD-2-Clause */
/* Events for the agent, through the ring buffer. */
#pragma once

#include "admit.h"
#include "event.h"
#include "maps.h"

/* A reservation's size must be a constant. Most RTCP and all narrowband audio fit the small one. */
#define EVENT_PAYLOAD_SMALL 256

static __always_inline void count_lost_event(void)
{
	struct relay_counters *mine = cpu_counters();

	if (mine)
		mine->events_lost++;
}

static __always_inline void report(struct flow_event *event)
{
	if (bpf_ringbuf_output(&events, event, sizeof(*event), BPF_RB_FORCE_WAKEUP))
		count_lost_event();
}

static __always_inline void report_within(frame_ctx *ctx, __u32 offset,
					  const struct flow_event *head, const __u32 room)
{
	struct flow_event *event = bpf_ringbuf_reserve(&events, sizeof(*event) + room, 0);

	if (!event) {
		count_lost_event();
		return;
	}
	*event = *head;
	event->copied = copy_bytes(ctx, offset, event + 1, head->length, room);
	/* RTCP can wait for the agent's next round; waking it for each report would cost more. */
	bpf_ringbuf_submit(event,
			   head->type == EVENT_RTCP ? BPF_RB_NO_WAKEUP : BPF_RB_FORCE_WAKEUP);
}

/* Sends `head` with the payload that lies at `offset`. */
RARE int report_payload(frame_ctx *ctx, __u32 offset, const struct flow_event *head)
{
	if (head && head->length <= EVENT_PAYLOAD_SMALL)
		report_within(ctx, offset, head, EVENT_PAYLOAD_SMALL);
	else if (head)
		report_within(ctx, offset, head, EVENT_PAYLOAD_MAX);
	return 0;
}

RARE int report_capture(frame_ctx *ctx, __u32 offset, flow_id id, const struct packet *packet,
			__u32 reason)
{
	struct flow_event event;

	if (!packet)
		return 0;
	event = flow_event_of(EVENT_CAPTURE, id, packet, reason);
	return report_payload(ctx, offset, &event);
}

RARE int report_latch(flow_id id, const struct packet *packet, const struct latch *latch)
{
	struct flow_event event;

	if (!packet || !latch)
		return 0;
	event = flow_event_of(EVENT_LATCH, id, packet, latch->cause);
	event.rank = latch->rank;
	event.serial = latch->serial;
	report(&event);
	return 0;
}

RARE int report_drop(flow_id id, const struct packet *packet, __u32 reason)
{
	struct relay_counters *mine = cpu_counters();
	struct flow *flow = flow_row(id);
	struct flow_event event;

	if (!packet || !mine || !flow || !flow_count_drop(flow, mine, packet, reason))
		return 0;
	event = flow_event_of(EVENT_REFUSED, id, packet, reason);
	report(&event);
	return 0;
}
