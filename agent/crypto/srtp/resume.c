/* SPDX-License-Identifier: BSD-2-Clause */
#include "crypto/srtp/resume.h"

#include <sys/param.h>

#include "crypto/srtp/streams.h"
#include "flow_sync.h"
#include "srtp/window.h"

/* A record is written again when a stream is so far from it, or from where it says that it is. */
#define DRIFT 4096
/* A resumed stream skips so far. A receiver follows a jump of up to twice this. */
#define SKIP 16384

/*
 * SRTCP also skips so many indexes for each second of the record's age. So two agents that resume
 * from the same record, one after the other, do not begin at the same index.
 */
#define SRTCP_SKIP_RATE 128
#define SRTCP_INDEXES	(1ULL << 31)

static __u64 gone_since(__s64 then, __u64 now, __u32 rate)
{
	return (__s64)now > then ? (now - then) / MILLISECOND * rate / 1000 : 0;
}

__u64 resume_estimate(const struct context *context, const struct srtp_stream *stream, __u64 now)
{
	const struct stream_notes *notes = stream_notes(context, stream);
	__u64 estimate =
		notes->recorded + gone_since(notes->recorded_at, now, notes->recorded_rate);

	return MAX(estimate, READ_ONCE(stream->highest));
}

static struct saved_stream save_stream(struct context *context, const struct srtp_stream *stream,
				       __u64 now)
{
	struct stream_notes *notes = stream_notes(context, stream);
	__u64 highest = READ_ONCE(stream->highest);

	notes->recorded = stream->resumed ? resume_estimate(context, stream, now) : highest;
	notes->recorded_at = (__s64)now;
	if (!stream->resumed)
		notes->recorded_rate = notes->rate;
	return (struct saved_stream){ .ssrc = stream->ssrc,
				      .sent_ssrc = stream->sent_ssrc,
				      .highest = highest,
				      .ahead = notes->recorded - highest,
				      .rate = notes->recorded_rate,
				      .shift = stream->shift,
				      .kind = stream->kind,
				      .payload_type = stream->payload_type };
}

static bool srtcp_is_short(const struct context *context)
{
	const struct srtp_context *shared = context->shared;

	return shared->owner == NO_FLOW && !context->srtcp_resumed &&
	       shared->srtcp_limit < SRTCP_INDEXES &&
	       shared->srtcp_next + SRTCP_RESERVE / 2 > shared->srtcp_limit;
}

void resume_save(struct context *context, struct saved_context *saved, __u64 now)
{
	struct srtp_context *shared = context->shared;

	if (srtcp_is_short(context))
		shared->srtcp_limit = MIN(shared->srtcp_next + SRTCP_RESERVE, SRTCP_INDEXES);
	*saved = (struct saved_context){ .sends = shared->owner == NO_FLOW,
					 .srtcp_limit = shared->srtcp_limit,
					 .forgotten = shared->forgotten };
	memcpy(saved->fingerprint, shared->fingerprint, sizeof(saved->fingerprint));
	for (size_t i = 0, count = 0; i < SRTP_STREAMS; i++)
		if (shared->streams[i].kind != SRTP_STREAM_FREE)
			saved->streams[count++] = save_stream(context, &shared->streams[i], now);
}

static void restore_stream(struct context *context, const struct saved_stream *saved, __s64 then)
{
	const struct srtp_stream model = { .kind = saved->kind,
					   .ssrc = saved->ssrc,
					   .resumed = true,
					   .payload_type = saved->payload_type };
	struct srtp_stream *stream = srtp_find_stream(context->shared, saved->kind, saved->ssrc);
	__u64 now = clock_coarse();

	if (!stream)
		stream = streams_add(context, &model, now, true);
	if (!stream->resumed && READ_ONCE(stream->highest) >= saved->highest) {
		stream_notes(context, stream)->recorded = saved->highest;
		return;
	}
	WRITE_ONCE(stream->resumed, true);
	fence();
	stream->sent_ssrc = saved->sent_ssrc;
	stream->shift = saved->shift;
	for (__u64 back = 0; back < SRTP_WINDOW && back <= saved->highest; back++)
		srtp_claim(stream, saved->highest - back, now);
	*stream_notes(context, stream) = (struct stream_notes){
		.recorded = saved->highest + saved->ahead,
		.recorded_at = then,
		.recorded_rate = saved->rate,
	};
}

void resume_restore(struct context *context, const struct saved_context *saved, __s64 then)
{
	struct srtp_context *shared = context->shared;
	bool changed = context->changed;

	for (size_t i = 0; i < SRTP_STREAMS; i++)
		if (saved->streams[i].kind == SRTP_STREAM_RTP ||
		    saved->streams[i].kind == SRTP_STREAM_RTCP)
			restore_stream(context, &saved->streams[i], then);
	context->changed = changed;
	shared->forgotten = MAX(shared->forgotten, saved->forgotten);
	if (!saved->sends)
		return;
	shared->srtcp_limit = MIN(MAX(shared->srtcp_limit, saved->srtcp_limit), SRTCP_INDEXES);
	shared->srtcp_next = shared->srtcp_limit;
	context->srtcp_resumed = true;
	context->srtcp_recorded_at = then;
}

static void sample_rate(struct stream_notes *notes, __u64 highest, __u64 now)
{
	__u64 elapsed = now - notes->sampled_at;
	__u32 rate;

	if (elapsed < SECOND / 2)
		return;
	rate = notes->sampled_at ? (highest - MIN(notes->sampled, highest)) * SECOND / elapsed : 0;
	notes->rate = MIN(rate, notes->last_rate);
	notes->last_rate = rate;
	notes->sampled = highest;
	notes->sampled_at = now;
}

void resume_watch(struct context *context, __u64 now, bool serving)
{
	for (size_t i = 0; i < SRTP_STREAMS; i++) {
		const struct srtp_stream *stream = &context->shared->streams[i];
		struct stream_notes *notes = &context->notes[i];
		__u64 highest = READ_ONCE(stream->highest), estimate;

		if (stream->kind == SRTP_STREAM_FREE)
			break;
		estimate = resume_estimate(context, stream, now);
		if (!stream->resumed) {
			sample_rate(notes, highest, now);
			if (highest >= notes->recorded + DRIFT || estimate >= highest + DRIFT)
				context->changed = true;
		} else if (serving && notes->recorded_rate) {
			/* Its packets would have come here, so it has paused. */
			*notes = (struct stream_notes){ .recorded = estimate };
			context->changed = true;
		}
	}
	if (srtcp_is_short(context))
		context->changed = true;
}

__u64 resume_sending(struct context *context, struct srtp_stream *stream, __u64 now)
{
	__u64 index = resume_estimate(context, stream, now) + SKIP;

	/* Should the agent die here, all that was skipped is outside the window, or used up. */
	for (__u64 back = SRTP_WINDOW; back > 0; back--)
		srtp_claim(stream, index - back, now);
	fence();
	WRITE_ONCE(stream->resumed, false);
	return index;
}

bool resume_take_srtcp_index(struct context *context, __u64 now, __u32 *index)
{
	struct srtp_context *shared = context->shared;

	if (context->srtcp_resumed) {
		__u64 next = shared->srtcp_next +
			     gone_since(context->srtcp_recorded_at, now, SRTCP_SKIP_RATE);

		shared->srtcp_next = MIN(next, SRTCP_INDEXES);
		shared->srtcp_limit = MIN(next + SRTCP_RESERVE / 4, SRTCP_INDEXES);
		context->srtcp_resumed = false;
	}
	if (!shared->srtcp_next || srtcp_is_short(context))
		context->changed = true;
	if (shared->srtcp_next >= shared->srtcp_limit)
		return false;
	*index = shared->srtcp_next++;
	return true;
}
