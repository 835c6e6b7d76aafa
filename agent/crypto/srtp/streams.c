/* SPDX-License-Identifier: BSD-2-Clause */
#include "crypto/srtp/streams.h"

#include <stdlib.h>

#include "crypto/srtp/resume.h"
#include "flow_sync.h"
#include "srtp/window.h"

/* A stream that has been silent for so long may lose its place, or start its sequence afresh. */
#define PAUSE SECOND

static bool has_paused(const struct srtp_stream *stream, __u64 now)
{
	/* XDP may have stored a later time than the one that the agent read. */
	__u32 silence = srtp_time(now + PAUSE) - READ_ONCE(stream->used);

	return silence >= srtp_time(2 * PAUSE);
}

static struct srtp_stream *find_place(struct srtp_context *shared, __u64 now)
{
	const __u32 soon = srtp_time(now + PAUSE);
	struct srtp_stream *quietest = shared->streams;

	for (size_t i = 0; i < SRTP_STREAMS; i++) {
		struct srtp_stream *stream = &shared->streams[i];

		if (stream->kind == SRTP_STREAM_FREE)
			return stream;
		if (soon - READ_ONCE(stream->used) > soon - READ_ONCE(quietest->used))
			quietest = stream;
	}
	return quietest;
}

struct srtp_stream *streams_add(struct context *context, const struct srtp_stream *model, __u64 now,
				bool insist)
{
	struct srtp_stream *stream = find_place(context->shared, now), blank = *model;
	bool taken = stream->kind != SRTP_STREAM_FREE;

	if (taken && !insist && !has_paused(stream, now))
		return NULL;
	if (taken) {
		context_begin_change(context);
		context->shared->forgotten++;
		fence();
		WRITE_ONCE(stream->kind, SRTP_STREAM_FREE);
		fence();
	}
	/* The kind comes last, so that nobody finds half a stream. */
	blank.kind = SRTP_STREAM_FREE;
	blank.used = srtp_time(now);
	*stream = blank;
	fence();
	WRITE_ONCE(stream->kind, model->kind);
	if (taken)
		context_end_change(context);
	*stream_notes(context, stream) = (struct stream_notes){ .recorded = model->highest };
	context->changed = true;
	return stream;
}

static struct srtp_stream *add_sent_stream(struct context *context, const struct packet *packet)
{
	/* Once a stream has been forgotten, any SSRC may be that one coming back. */
	bool may_be_old = context->shared->forgotten ||
			  find_place(context->shared, packet->now)->kind != SRTP_STREAM_FREE;
	const struct srtp_stream model = { .kind = SRTP_STREAM_RTP,
					   .ssrc = packet->ssrc,
					   .sent_ssrc = may_be_old ? arc4random() : packet->ssrc,
					   .highest = packet->sequence,
					   .payload_type = packet->payload_type };

	return streams_add(context, &model, packet->now, false);
}

/*
 * Has the sender started its sequence afresh, as a PBX may at a transfer? A duplicate or a
 * straggler comes alone, while the stream goes on. So it takes a pause, or two old numbers in a
 * row.
 */
static bool starts_afresh(const struct srtp_stream *stream, struct stream_notes *notes,
			  const struct packet *packet, __u64 index)
{
	__u64 highest = READ_ONCE(stream->highest);
	bool confirms = notes->has_stray && notes->stray == packet->sequence &&
			notes->stray_highest == highest;

	notes->has_stray = srtp_is_outside_window(stream, index);
	notes->stray = packet->sequence + 1;
	notes->stray_highest = highest;
	return has_paused(stream, packet->now) || (confirms && notes->has_stray);
}

/* Renumbers the stream from this packet on, which is to have that index. */
static __u64 shift_to(struct context *context, struct srtp_stream *stream,
		      const struct packet *packet, __u64 index)
{
	WRITE_ONCE(stream->shift, index - packet->sequence);
	context->changed = true;
	return index;
}

enum reason streams_take_index(struct context *context, const struct packet *packet, __u32 *ssrc,
			       __u64 *index)
{
	int place = srtp_find_place(context->shared, SRTP_STREAM_RTP, packet->ssrc);
	struct srtp_stream *stream =
		place < 0 ? add_sent_stream(context, packet) : &context->shared->streams[place];
	__u64 highest;

	if (!stream)
		return REASON_SSRC_LIMIT;
	highest = READ_ONCE(stream->highest);
	*ssrc = stream->sent_ssrc;
	*index = srtp_nearest_index(highest, packet->sequence + stream->shift);
	if (stream->resumed)
		*index = shift_to(context, stream, packet,
				  resume_sending(context, stream, packet->now));
	else if (!srtp_is_fresh(stream, *index) &&
		 starts_afresh(stream, stream_notes(context, stream), packet, *index))
		*index = shift_to(context, stream, packet, highest + 1);
	return srtp_claim(stream, *index, packet->now) ? REASON_NONE : REASON_REPEATED;
}
