/* SPDX-License-Identifier: BSD-2-Clause */
/* Protecting and unprotecting on the socket path, in the windows that XDP uses too. */
#include "crypto/srtp/internal.h"
#include "crypto/srtp/resume.h"
#include "crypto/srtp/streams.h"
#include "crypto/wire.h"
#include "srtp/window.h"

#define SEQUENCE_SPAN 0x10000
#define MAX_GUESSES   (3 + RECENT_CONTEXTS)

struct guesses {
	size_t count;
	__u64 indexes[MAX_GUESSES];
};

static void guess(struct guesses *guesses, __u64 index)
{
	for (size_t i = 0; i < guesses->count; i++)
		if (guesses->indexes[i] == index)
			return;
	if (index < SRTP_INDEX_LIMIT)
		guesses->indexes[guesses->count++] = index;
}

/*
 * A new stream counts its rollovers from 0, and may have had one before a packet reached us. But
 * some parties count on when they change their key, as RFC 3711 says, though RFC 4568 does not.
 */
static void guess_for_new_stream(const struct srtp_flow *flow, const struct srtp_arrival *arrival,
				 struct guesses *guesses)
{
	const struct packet *packet = arrival->packet;

	guess(guesses, packet->sequence);
	guess(guesses, SEQUENCE_SPAN + packet->sequence);
	guess(guesses, (__u64)arrival->rollovers * SEQUENCE_SPAN + packet->sequence);
	for (size_t i = 0; i < RECENT_CONTEXTS && flow->in.recent[i]; i++) {
		const struct srtp_stream *before =
			srtp_find_stream(flow->in.recent[i]->shared, SRTP_STREAM_RTP, packet->ssrc);

		if (before)
			guess(guesses,
			      srtp_nearest_index(READ_ONCE(before->highest), packet->sequence));
	}
}

/* Opens an RTP packet under one key, and finds its index. `stream` is NULL for a new one. */
static enum reason open_rtp(const struct srtp_flow *flow, const struct flow_key *key,
			    const struct context *context, const struct srtp_stream *stream,
			    struct srtp_arrival *arrival, __u64 *index)
{
	const struct packet *packet = arrival->packet;
	enum reason reason = REASON_REPLAYED;
	struct guesses guesses = { 0 };

	if (stream)
		guess(&guesses, srtp_nearest_index(READ_ONCE(stream->highest), packet->sequence));
	else
		guess_for_new_stream(flow, arrival, &guesses);
	if (stream && stream->resumed) {
		*index = srtp_nearest_index(resume_estimate(context, stream, packet->now),
					    packet->sequence);
		guess(&guesses, *index);
		guess(&guesses, *index + SEQUENCE_SPAN);
		guess(&guesses, *index - SEQUENCE_SPAN);
	}
	for (size_t i = 0; i < guesses.count; i++) {
		*index = guesses.indexes[i];
		if (stream && !srtp_is_fresh(stream, *index))
			continue;
		arrival->plain_length = transform_open_rtp(&key->transform, arrival->payload,
							   packet->length, *index, arrival->plain);
		if (arrival->plain_length)
			return REASON_NONE;
		if (i == 0)
			reason = REASON_KEY_FAILED;
	}
	return reason;
}

static enum reason open_rtcp(const struct flow_key *key, struct srtp_arrival *arrival, __u64 *index)
{
	__u32 own = 0;

	arrival->plain_length = transform_open_rtcp(&key->transform, arrival->payload,
						    arrival->packet->length, &own, arrival->plain);
	*index = own;
	return arrival->plain_length ? REASON_NONE : REASON_KEY_FAILED;
}

/* The packet's tag is good, so now the state may move. */
static enum reason claim(struct context *context, struct srtp_stream *stream,
			 const struct srtp_arrival *arrival, const struct srtp_stream *model)
{
	__u64 now = arrival->packet->now;

	if (!stream && arrival->moves_latch && context->shared->forgotten)
		return REASON_REPLAYED; /* for all that we know */
	if (!stream)
		stream = streams_add(context, model, now, false);
	if (!stream)
		return REASON_SSRC_LIMIT;
	if (!srtp_claim(stream, model->highest, now))
		return REASON_REPLAYED;
	if (stream->resumed) {
		WRITE_ONCE(stream->resumed, false);
		context->changed = true;
	}
	return REASON_NONE;
}

static enum reason try_key(struct srtp_flow *flow, const struct flow_key *key,
			   struct srtp_arrival *arrival)
{
	const struct packet *packet = arrival->packet;
	bool rtp = packet->kind == PACKET_RTP;
	struct srtp_stream model = { .kind = rtp ? SRTP_STREAM_RTP : SRTP_STREAM_RTCP,
				     .ssrc = packet->ssrc,
				     .payload_type = packet->payload_type };
	/* A forged packet must not make a context, nor even make one count as recent. */
	struct context *known =
		contexts_hold(flow->contexts, key->fingerprint, flow->in.owner, false);
	struct srtp_stream *stream =
		known ? srtp_find_stream(known->shared, model.kind, packet->ssrc) : NULL;
	enum reason reason = rtp ? open_rtp(flow, key, known, stream, arrival, &model.highest)
				 : open_rtcp(key, arrival, &model.highest);

	if (!reason) {
		struct context *context =
			srtp_flow_context(flow, &flow->in, key->fingerprint, true);

		reason = context ? claim(context, stream, arrival, &model) : REASON_NO_KEY;
	}
	if (known)
		contexts_release(flow->contexts, known, false);
	return reason;
}

enum reason srtp_flow_unprotect(struct srtp_flow *flow, struct srtp_arrival *arrival)
{
	const struct packet *packet = arrival->packet;
	enum reason refusal = flow->in.key_count ? REASON_KEY_FAILED : REASON_NO_KEY;

	if (packet->kind != PACKET_RTP && packet->kind != PACKET_RTCP)
		return REASON_UNPROVEN;
	for (size_t i = 0; i < flow->in.key_count; i++) {
		enum reason reason = try_key(flow, &flow->in.keys[i], arrival);

		if (!reason) {
			srtp_flow_note_key(flow, i, packet->now);
			return REASON_NONE;
		}
		if (reason != REASON_KEY_FAILED)
			refusal = reason;
	}
	return refusal;
}

static enum reason protect_rtcp(struct context *context, const struct transform *transform,
				const struct packet *packet, __u8 *text, size_t *length)
{
	const struct srtp_stream *stream =
		srtp_find_stream(context->shared, SRTP_STREAM_RTP, packet->ssrc);
	__u32 index;

	if (!resume_take_srtcp_index(context, packet->now, &index))
		return REASON_REPEATED;
	if (stream)
		store32(text + 4, stream->sent_ssrc);
	*length = transform_seal_rtcp(transform, text, *length, index);
	return *length ? REASON_NONE : REASON_NOT_RTP;
}

enum reason srtp_flow_protect(struct srtp_flow *flow, const struct packet *packet, __u8 *text,
			      size_t *length)
{
	const struct flow_key *key = flow->out.keys;
	struct context *context =
		flow->out.key_count ? srtp_flow_context(flow, &flow->out, key->fingerprint, true)
				    : NULL;
	enum reason reason;
	__u64 index;
	__u32 ssrc;

	if (packet->kind != PACKET_RTP && packet->kind != PACKET_RTCP)
		return REASON_NOT_RTP;
	if (!context)
		return REASON_NO_PEER_KEY;
	if (packet->kind == PACKET_RTCP)
		return protect_rtcp(context, &key->transform, packet, text, length);
	if (!rtp_header_length(text, *length))
		return REASON_NOT_RTP;
	reason = streams_take_index(context, packet, &ssrc, &index);
	if (reason)
		return reason;
	store16(text + 2, index);
	store32(text + 8, ssrc);
	*length = transform_seal_rtp(&key->transform, text, *length, index);
	return *length ? REASON_NONE : REASON_SEND_FAILED;
}

int srtp_flow_payload_type(const struct srtp_flow *flow, __u32 ssrc)
{
	const struct context *contexts[] = { flow->in.recent[0], flow->out.recent[0] };

	for (size_t i = 0; i < ARRAY_SIZE(contexts); i++) {
		const struct srtp_stream *stream =
			contexts[i] ? srtp_find_stream(contexts[i]->shared, SRTP_STREAM_RTP, ssrc)
				    : NULL;

		if (stream)
			return stream->payload_type;
	}
	return -1;
}
