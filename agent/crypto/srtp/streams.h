/* SPDX-License-Identifier: BSD-2-Clause */
/* The streams of a context: which SSRCs have a place, and under which index a packet is sent. */
#pragma once

#include "crypto/srtp/contexts.h"
#include "packet.h"

static inline struct stream_notes *stream_notes(const struct context *context,
						const struct srtp_stream *stream)
{
	return &context->notes[stream - context->shared->streams];
}

/*
 * Gives `model` a place: a free one, or else that of the stream that has been silent for longest.
 * Returns NULL if they are all busy, unless `insist` is set.
 */
struct srtp_stream *streams_add(struct context *context, const struct srtp_stream *model, __u64 now,
				bool insist);

/*
 * Takes an index for an RTP packet that is to be sent, and says under which SSRC it goes. The same
 * two are never given out again. Returns why there is none, or REASON_NONE.
 */
enum reason streams_take_index(struct context *context, const struct packet *packet, __u32 *ssrc,
			       __u64 *index);
