/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The SRTP program: check and decrypt, encrypt and sign, or both. Its packet is RTP from an
 * accepted source.
 *
 * All the work is done on a copy, and no window moves until nothing can fail any more. So up to
 * that point the packet can still be left to the agent, unchanged and uncounted, as it is for a new
 * SSRC, a key that is being changed, and a sequence number that has been sent before.
 */
#pragma once

#include "../copy.h"
#include "../count.h"
#include "../shortcut.h"
#include "frame.h"
#include "srtp/window.h"

static __always_inline const struct srtp_fast_keys *srtp_keys_of(const struct srtp_use *use)
{
	__u32 number = use->number;

	return bpf_map_lookup_elem(&srtp_keys, &number);
}

static __always_inline struct srtp_context *srtp_context_of(const struct srtp_use *use)
{
	__u32 number = use->number;

	return bpf_map_lookup_elem(&srtp_contexts, &number);
}

static __always_inline struct srtp_stream *srtp_stream_at(struct srtp_context *context, __u64 place)
{
	barrier_var(place);
	return &context->streams[place % SRTP_STREAMS];
}

/* Fills in `use`, and returns whether XDP has all that it needs for this packet. */
RARE int srtp_look_up(struct srtp_use *use, const struct packet *packet)
{
	const struct srtp_fast_keys *keys = use ? srtp_keys_of(use) : NULL;
	struct srtp_context *context = use ? srtp_context_of(use) : NULL;
	const struct srtp_stream *stream;
	__u32 type;
	int place;

	if (!keys || !context || !packet)
		return false;
	use->version = READ_ONCE(keys->version);
	fence();
	use->tag_length = keys->tag_length;
	use->has_others = keys->has_others;
	type = packet->payload_type % 128;
	if (use->version % 2 || !use->tag_length || keys->diverted[type / 8] >> type % 8 & 1)
		return false;
	place = srtp_find_place(context, SRTP_STREAM_RTP, packet->ssrc);
	if (place < 0)
		return false;
	fence();
	stream = srtp_stream_at(context, place);
	if (READ_ONCE(stream->resumed))
		return false;
	fence();
	use->place = place;
	use->sent_ssrc = stream->sent_ssrc;
	use->index = srtp_nearest_index(READ_ONCE(stream->highest),
					packet->sequence + READ_ONCE(stream->shift));
	use->fresh = srtp_is_fresh(stream, use->index);
	return true;
}

/* Was all that has been read of the context since srtp_look_up() of one version? */
static __always_inline bool srtp_is_unchanged(const struct srtp_use *use)
{
	const struct srtp_fast_keys *keys;

	if (!use->secure)
		return true;
	keys = srtp_keys_of(use);
	fence();
	return keys && READ_ONCE(keys->version) == use->version;
}

RARE int srtp_take_index(const struct srtp_use *use, __u64 now)
{
	struct srtp_context *context = use ? srtp_context_of(use) : NULL;

	return context && srtp_claim(srtp_stream_at(context, use->place), use->index, now);
}

/* Checks the tag and decrypts, or returns why the packet is refused. */
static __always_inline int srtp_open(struct srtp_job *job)
{
	const struct srtp_fast_keys *keys = srtp_keys_of(&job->in);
	__u32 length;

	if (!keys)
		return LEAVE_TO_STACK;
	length = job->packet.length - job->in.tag_length;
	if (!job->in.fresh)
		return REASON_REPLAYED;
	if (job->cipher.header > length ||
	    !text_is_authentic(&job->cipher, keys, job->in.tag_length, length, job->in.index))
		return REASON_KEY_FAILED;
	/* A packet that goes no further may still hold a digit. */
	if (!job->withheld || job->packet.length <= DIGIT_PACKET_MAX)
		crypt_text(&job->cipher, keys, job->packet.ssrc, job->in.index, length);
	return REASON_NONE;
}

/* Copies a telephone event while it is plain. The agent makes nothing of a second copy. */
RARE int srtp_follow_digit(const struct srtp_job *job)
{
	struct relay_counters *mine = cpu_counters();
	struct flow *flow = job ? flow_row(job->id) : NULL;
	struct flow_event *event;

	if (!mine || !flow || !flow_copies_digit(flow, &job->rule, mine, &job->packet))
		return 0;
	event = bpf_ringbuf_reserve(&events, sizeof(*event) + DIGIT_PACKET_MAX, 0);
	if (!event) {
		count_lost_event();
		return 0;
	}
	*event = flow_event_of(EVENT_DIGIT, job->id, &job->packet, 0);
	event->copied = event->length -= job->in.tag_length;
	__builtin_memcpy(event + 1, job->cipher.text, DIGIT_PACKET_MAX);
	bpf_ringbuf_submit(event, BPF_RB_FORCE_WAKEUP);
	return 0;
}

/* Keeps the text while it is plain. It is sent as a copy only if the packet goes on. */
RARE int srtp_keep_plain(const struct srtp_job *job)
{
	struct copy *copy = cpu_copy();

	if (!copy || !job)
		return 0;
	for (__u32 i = 0; i < ARRAY_SIZE(copy->payload) && i * 8 < job->packet.length; i++)
		copy->payload[i] = ((const __u64 *)job->cipher.text)[i];
	return 0;
}

static __always_inline bool srtp_seal(struct srtp_job *job)
{
	const struct srtp_fast_keys *keys = srtp_keys_of(&job->out);
	__u32 length;

	if (!keys)
		return false;
	length = job->sent.length - job->out.tag_length;
	*(__be16 *)&job->cipher.text[2] = bpf_htons(job->out.index);
	*(__be32 *)&job->cipher.text[8] = bpf_htonl(job->out.sent_ssrc);
	crypt_text(&job->cipher, keys, job->out.sent_ssrc, job->out.index, length);
	append_tag(&job->cipher, keys, job->out.tag_length, length, job->out.index);
	return true;
}

/* Returns REASON_NONE with the text ready to be sent, a reason to drop it, or LEAVE_TO_STACK. */
static __always_inline int srtp_convert(frame_ctx *ctx, struct srtp_job *job)
{
	int result;

	if ((job->in.secure && !srtp_look_up(&job->in, &job->packet)) ||
	    (job->out.secure && !(srtp_look_up(&job->out, &job->packet) && job->out.fresh)))
		return LEAVE_TO_STACK;
	result = srtp_read_frame(ctx, job);
	if (result)
		return result;
	job->sent = job->packet;
	job->sent.length += job->out.tag_length - job->in.tag_length;
	if (!job->withheld && !srtp_can_send(ctx, job))
		return LEAVE_TO_STACK;

	if (job->in.secure)
		result = srtp_open(job);
	else if (job->cipher.header > job->packet.length)
		return REASON_NOT_RTP;
	if (result)
		return job->in.has_others || !srtp_is_unchanged(&job->in) ? LEAVE_TO_STACK : result;
	if (unlikely(job->packet.length <= DIGIT_PACKET_MAX) && srtp_is_unchanged(&job->in))
		srtp_follow_digit(job);
	if (unlikely(job->rule.flags & FLOW_COPIED))
		srtp_keep_plain(job);
	if ((job->out.secure && !srtp_seal(job)) || !srtp_is_unchanged(&job->in) ||
	    !srtp_is_unchanged(&job->out) || (!job->withheld && !srtp_make_room(ctx, job)))
		return LEAVE_TO_STACK;

	if (job->in.secure && !srtp_take_index(&job->in, job->packet.now))
		return REASON_REPLAYED;
	if (job->out.secure && !srtp_take_index(&job->out, job->packet.now))
		return REASON_REPEATED;
	return (int)job->withheld;
}

static __always_inline int srtp_relay(frame_ctx *ctx)
{
	struct srtp_job *job = cpu_srtp_job();
	struct flow *flow;
	int result;

	if (!job)
		return ACTION_PASS;
	result = srtp_convert(ctx, job);
	if (result >= 0 && (job->rule.flags & FLOW_CAPTURED))
		report_capture(ctx, job->moved, job->id, &job->packet, result);
	if (result == REASON_NONE && !srtp_write_frame(ctx, job))
		result = REASON_SEND_FAILED;
	if (unlikely(job->rule.flags & FLOW_COPIED) && result == REASON_NONE)
		copy_send(job->id, &job->packet, job->packet.length - job->in.tag_length);
	flow = flow_row(job->id);
	if (!flow)
		return ACTION_DROP;
	if (result == REASON_NONE)
		count_departure(job->id, flow, &job->rule, &job->packet, job->egress.flow,
				job->sent.length);
	if (result >= 0)
		count(job->id, flow, &job->packet, result);
	/* The program that handed the packet over has entered the flow. */
	flow_leave(flow);
	if (result < 0)
		return ACTION_PASS;
	if (result != REASON_NONE)
		return ACTION_DROP;
	if (unlikely(shortcut_is_stale(flow)))
		shortcut_build(job->id);
	return frame_send(ctx, &job->egress.hop);
}
