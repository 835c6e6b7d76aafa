/* SPDX-License-Identifier: BSD-2-Clause */
/* Follows the party's streams: their SSRCs and sequences, and loss and jitter as in RFC 3550. */
#pragma once

#include "packet.h"

enum meter_flags {
	METER_HAS_RTCP = 1 << 0,
	METER_SAMPLING = 1 << 1, /* a jitter sample awaits the next packet of its stream */
	METER_STRAY = 1 << 2,	 /* the last packet was far out of sequence */
	METER_EMPTY = 1 << 3,	 /* the packet of `payload` was a bare header */
	METER_BRIEF = 1 << 4,	 /* it was too short to hold speech */
};

enum stream_flags {
	STREAM_KNOWN = 1 << 0,	 /* the slot holds a stream */
	STREAM_HEARD = 1 << 1,	 /* on this host, and not only in a call's record */
	STREAM_FOREIGN = 1 << 2, /* it was an earlier source's, so continuing it proves nothing */
	STREAM_GAP = 1 << 3,	 /* the relay has not been following it, so a gap is no loss */
};

#define NO_STREAM METER_STREAMS

/* RFC 3550, appendix A.1. */
#define MAX_DROPOUT    3000
#define MAX_MISORDER   100
#define MIN_SEQUENTIAL 5 /* the RFC has 2, but a sweep may send a few packets to each port */

#define SRTCP_INDEX_MASK 0x7fffffff
#define SRTCP_MISORDER	 64 /* further back than this, the sender has started afresh */

/*
 * The precise clock would cost a fifth of all that a packet costs. So jitter is measured on every
 * pair of packets at first, and after that on one pair in METER_SAMPLE_RATE. The pairs come in
 * runs, where one reading of the clock ends a pair and begins the next.
 */
#define METER_WARM_UP	  160
#define METER_SAMPLE_RATE 32
#define METER_RUN	  4
/* RFC 3550's gain of 1/16 gives a figure that wanders by a fifth. A third of it is steadier. */
#define METER_GAIN 48

/* After a change of payload, so many packets are metered one by one. */
#define PAYLOAD_SETTLED 25
/* The shortest frame of speech is G.729's. */
#define SPEECH_PACKET_MIN (PACKET_HEAD + 10)

/* The entry of flow->cold->clocks for a payload type, or 0. */
SHARED __u32 flow_clock(const struct flow *flow, __u8 payload_type)
{
	for (int i = 0; i < FLOW_CLOCKS; i++) {
		__u32 clock = READ_ONCE(flow->cold->clocks[i]);

		if (!clock || clock_is_for(clock, payload_type))
			return clock;
	}
	return 0;
}

SHARED bool is_telephone_event(const struct flow *flow, const struct packet *packet)
{
	return packet->kind == PACKET_RTP &&
	       clock_is_for_events(flow_clock(flow, packet->payload_type));
}

/* Extends a sequence number as SRTP does (RFC 3711, section 3.3.1). */
SHARED __u32 nearest_index(__u32 index, __u16 sequence)
{
	__s64 nearest = (__s64)index + (__s16)(sequence - (__u16)index);

	return nearest < 0 ? sequence : (__u32)nearest;
}

/* Slots are reduced where they are used, since the verifier must see the bound. */
SHARED __u8 *meter_stream_flags(const struct flow *flow, __u32 slot)
{
	return &flow->cold->meter.stream_flags[slot % METER_STREAMS];
}

SHARED struct rtp_source meter_stream(const struct flow *flow, __u32 slot)
{
	const struct meter *meter = &flow->cold->meter;

	return slot == meter->current ? flow->hot->stream : meter->streams[slot % METER_STREAMS];
}

/* Returns the slot that follows this SSRC, or NO_STREAM. */
SHARED __u32 meter_find(const struct flow *flow, __u32 ssrc)
{
	const struct meter *meter = &flow->cold->meter;

	for (__u32 slot = 0; slot < METER_STREAMS; slot++)
		if (meter->streams[slot].ssrc == ssrc && meter->stream_flags[slot])
			return slot;
	return NO_STREAM;
}

/* Makes an SSRC the current stream. A new one starts at `index`, with no past to compare. */
SHARED void meter_select(struct flow *flow, __u32 ssrc, __u32 index)
{
	struct meter *meter = &flow->cold->meter;
	__u32 slot;

	if (likely(flow->hot->stream.ssrc == ssrc && *meter_stream_flags(flow, meter->current)))
		return;
	meter->streams[meter->current % METER_STREAMS] = flow->hot->stream;
	slot = meter_find(flow, ssrc);
	if (slot == NO_STREAM) {
		/* The stream that was just heard keeps its slot. */
		if (meter->streams_begun && meter->streams_begun % METER_STREAMS == meter->current)
			meter->streams_begun++;
		slot = meter->streams_begun++ % METER_STREAMS;
		meter->streams[slot] = (struct rtp_source){ ssrc, index };
		meter->stream_flags[slot] = STREAM_KNOWN | STREAM_GAP;
	}
	flow->hot->stream = meter->streams[slot % METER_STREAMS];
	flow->hot->shortcut.calm = false;
	meter->previous = meter->current;
	meter->current = slot;
	meter->flags &= ~METER_STRAY;
}

/* Sets STREAM_FOREIGN or STREAM_GAP on every stream, until that stream's next packet. */
SHARED void meter_mark_streams(struct flow *flow, enum stream_flags mark)
{
	__u64 *all = (__u64 *)flow->cold->meter.stream_flags;

	_Static_assert(METER_STREAMS == sizeof(*all) && STREAM_KNOWN == 1, "a byte for each");
	*all |= (*all & 0x0101010101010101) * mark;
	flow->hot->shortcut.calm = false;
}

/* The packet has brought a new source to the flow, and what was heard before is not its own. */
SHARED void meter_disown(struct flow *flow, const struct packet *packet)
{
	meter_mark_streams(flow, STREAM_FOREIGN);
	flow->cold->meter.probation = MIN_SEQUENTIAL;
	if (!packet->proven)
		flow->cold->meter.flags &= ~METER_HAS_RTCP;
}

/* Counts what is missing or late in the current stream. */
SHARED void meter_sequence(struct flow *flow, __u16 sequence)
{
	struct meter *meter = &flow->cold->meter;
	struct rtp_source *stream = &flow->hot->stream;
	__u8 *flags = meter_stream_flags(flow, meter->current);
	__u16 ahead = sequence - (__u16)stream->index;

	if (unlikely(meter->probation))
		meter->probation = ahead == 1 ? meter->probation - 1 : MIN_SEQUENTIAL - 1;
	if (unlikely(*flags & STREAM_GAP)) {
		stream->index = nearest_index(stream->index, sequence);
	} else if (likely(ahead <= MAX_DROPOUT)) {
		stream->index += ahead;
		meter->lost += ahead - 1;
	} else if (ahead > 0x10000 - MAX_MISORDER) {
		meter->reordered++;
		meter->lost--;
	} else if ((meter->flags & METER_STRAY) && sequence == meter->stray) {
		/* The sender has started afresh. */
		stream->index = nearest_index(stream->index, sequence);
		meter->flags &= ~METER_STRAY;
	} else {
		meter->stray = sequence + 1;
		meter->flags |= METER_STRAY;
	}
	*flags = STREAM_KNOWN | STREAM_HEARD;
}

/* Fibonacci hashing scatters the samples, so that no rhythm in the network hides between them. */
SHARED bool is_sampled(__u16 sequence)
{
	return (__u16)(sequence / METER_RUN * 40503U) < 0x10000 / METER_SAMPLE_RATE;
}

SHARED bool meter_begins_sample(const struct meter *meter, __u16 sequence)
{
	return meter->samples < METER_WARM_UP || is_sampled(sequence);
}

/* Speech resumes with no sign that the shortcut would notice, so a pause is never steady. */
SHARED bool meter_payload_is_steady(const struct meter *meter)
{
	return meter->payload.run >= PAYLOAD_SETTLED &&
	       !(meter->flags & (METER_EMPTY | METER_BRIEF));
}

/* Has the network perhaps changed? Sampling would take a minute to show it. */
SHARED bool is_surprising(__u64 deviation, __u64 jitter)
{
	return deviation > 4 * jitter + MILLISECOND || jitter > 8 * deviation + 4 * MILLISECOND;
}

SHARED void meter_end_sample(struct meter *meter, __u32 arrival, __u32 timestamp, __u32 rate)
{
	__s32 ticks = (__s32)(timestamp - meter->sample_timestamp);
	/* BPF divides only unsigned numbers. */
	__u64 magnitude = (ticks < 0 ? -(__u64)ticks : (__u64)ticks) * SECOND / rate;
	__s64 sent = ticks < 0 ? -(__s64)magnitude : (__s64)magnitude;
	__s64 difference = (__s64)((__u32)(arrival - meter->sample_time) * MICROSECOND) - sent;
	__u64 deviation = difference < 0 ? -difference : difference;
	__u32 weight = meter->samples < METER_GAIN ? meter->samples + 1U : METER_GAIN;

	/* So large a deviation is a sender that restarted its clock, as after a hold. */
	if (deviation > SECOND)
		return;
	/* After a surprise every pair is measured again, with the past at its full weight. */
	if (meter->samples < METER_WARM_UP)
		meter->samples++;
	else if (is_surprising(deviation, meter->jitter))
		meter->samples = METER_GAIN;
	meter->jitter = ((__u64)meter->jitter * (weight - 1) + deviation) / weight;
}

/* Times a packet that meter_update_full() has chosen. `now` is from the precise clock. */
SHARED void meter_jitter(struct flow *flow, const struct packet *packet, __u64 now)
{
	struct meter *meter = &flow->cold->meter;
	__u32 clock = flow_clock(flow, packet->payload_type), rate = clock_rate(clock);
	__u32 arrival = now / MICROSECOND;

	if (meter->flags & METER_SAMPLING) {
		/* Other streams may come between a sample's two packets, for up to a second. */
		if (packet->ssrc != meter->sample_ssrc) {
			if (arrival - meter->sample_time < SECOND / MICROSECOND)
				return;
		} else if (rate) {
			meter_end_sample(meter, arrival, packet->timestamp, rate);
		}
		meter->flags &= ~METER_SAMPLING;
	}
	if (rate && meter_begins_sample(meter, packet->sequence)) {
		meter->sample_time = arrival;
		meter->sample_timestamp = packet->timestamp;
		meter->sample_ssrc = packet->ssrc;
		meter->flags |= METER_SAMPLING;
	}
	/* A stream whose clock is unknown would never finish warming up. */
	flow->hot->shortcut.calm = !(meter->flags & METER_SAMPLING) &&
				   (meter->samples == METER_WARM_UP || !clock) &&
				   !meter->probation && meter_payload_is_steady(meter);
}

SHARED void meter_payload(struct flow *flow, const struct packet *packet)
{
	struct meter *meter = &flow->cold->meter;
	struct payload *payload = &meter->payload;
	__u8 size = packet->length == PACKET_HEAD	 ? METER_EMPTY
		    : packet->length < SPEECH_PACKET_MIN ? METER_BRIEF
							 : 0;

	if (payload->type != packet->payload_type ||
	    (meter->flags & (METER_EMPTY | METER_BRIEF)) != size) {
		meter->flags = (meter->flags & ~(METER_EMPTY | METER_BRIEF)) | size;
		payload->type = packet->payload_type;
		payload->run = 0;
	}
	if (payload->run >= PAYLOAD_SETTLED)
		return;
	payload->run++;
	if (size != METER_EMPTY && clock_rate(flow_clock(flow, packet->payload_type)))
		flow->cold->codec = 0x80 | packet->payload_type;
}

/* Takes in an accepted packet that just continues the stream. If false, do the full update. */
SHARED bool meter_update_fast(struct flow *flow, const struct packet *packet)
{
	struct flow_hot *hot = flow->hot;

	if (unlikely(packet->kind != PACKET_RTP || is_sampled(packet->sequence) ||
		     !hot->shortcut.calm || packet->ssrc != hot->stream.ssrc ||
		     packet->sequence != (__u16)(hot->stream.index + 1)))
		return false;
	hot->heard = packet->now;
	hot->stream.index++;
	return true;
}

/* Takes in any accepted packet. Returns true if it is to be given to meter_jitter() too. */
SHARED bool meter_update_full(struct flow *flow, const struct packet *packet)
{
	const struct meter *meter = &flow->cold->meter;
	bool timed;

	flow->hot->heard = packet->now;
	if (packet->kind != PACKET_RTP)
		return false;
	meter_select(flow, packet->ssrc, packet->sequence);
	meter_sequence(flow, packet->sequence);
	meter_payload(flow, packet);
	timed = (meter->flags & METER_SAMPLING) || meter_begins_sample(meter, packet->sequence);
	flow->hot->shortcut.calm = !timed && !meter->probation && meter_payload_is_steady(meter);
	return timed;
}

/* Where the SRTCP index lies in an RTCP packet's payload, or 0 if it is not followed. */
SHARED __u32 srtcp_index_offset(const struct flow *flow, const struct packet *packet)
{
	__u32 trailer = READ_ONCE(flow->cold->meter.srtcp_trailer);

	return trailer >= 4 && packet->length >= RTCP_HEAD + trailer ? packet->length - trailer : 0;
}

/*
 * Takes in accepted RTCP, after meter_update_full(). The SRTCP index is what a key check needs to
 * know a replay, since the agent does not see the packets of a latched flow. `index` is the word at
 * srtcp_index_offset(), if there is one.
 */
SHARED void meter_rtcp(struct flow *flow, const struct packet *packet, const __be32 *index)
{
	struct meter *meter = &flow->cold->meter;

	if (index) {
		__u32 next = (bpf_ntohl(*index) & SRTCP_INDEX_MASK) + 1;

		if (packet->ssrc != meter->rtcp_ssrc || next > meter->srtcp_next ||
		    next + SRTCP_MISORDER < meter->srtcp_next)
			meter->srtcp_next = next;
	}
	meter->rtcp_ssrc = packet->ssrc;
	meter->flags |= METER_HAS_RTCP;
}
