/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Copies of what a FLOW_COPIED flow forwards, for a recording or a subscriber. They have a ring
 * buffer of their own, so that they never crowd out an event. The agent polls it, and is not woken.
 */
#pragma once

#include "event.h"
#include "maps.h"

/* This holds the packets of 500 calls for 0.7 s. */
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 23);
} copies SEC(".maps");

/* A copy is made here first, since SRTP knows only later whether its packet will go on. */
struct copy {
	struct flow_event event;
	__u64 payload[EVENT_PAYLOAD_MAX / 8];
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct copy);
} copy_room SEC(".maps");

static __always_inline struct copy *cpu_copy(void)
{
	__u32 only = 0;

	return bpf_map_lookup_elem(&copy_room, &only);
}

/* Sends the copy whose payload has been filled in. One that is not whole is counted as lost. */
RARE int copy_send(flow_id id, const struct packet *packet, __u32 length)
{
	struct relay_counters *mine = cpu_counters();
	struct copy *copy = cpu_copy();
	__u64 size = length;

	if (!mine || !copy || !packet)
		return 0;
	copy->event = flow_event_of(EVENT_COPY, id, packet, 0);
	copy->event.copied = copy->event.length = length;
	barrier_var(size);
	if (size > EVENT_PAYLOAD_MAX ||
	    bpf_ringbuf_output(&copies, copy, sizeof(copy->event) + size, BPF_RB_NO_WAKEUP))
		mine->copies_lost++;
	return 0;
}

/* Copies the payload that lies at `offset` in the frame. */
RARE int copy_frame(frame_ctx *ctx, __u32 offset, flow_id id, const struct packet *packet)
{
	struct copy *copy = cpu_copy();

	if (!copy || !packet)
		return 0;
	copy_bytes(ctx, offset, copy->payload, packet->length, EVENT_PAYLOAD_MAX);
	return copy_send(id, packet, packet->length);
}
