/* SPDX-License-Identifier: BSD-2-Clause */
/* Follows the party's stream: its SSRC and sequence, and loss and jitter as in RFC 3550. */
#pragma once

#include "packet.h"

enum meter_flags {
	METER_HAS_CURRENT = 1 << 0,
	METER_HAS_PREVIOUS = 1 << 1,
	METER_HAS_RTCP = 1 << 2,
	METER_SAMPLING = 1 << 3, /* the last packet began a jitter sample */
	METER_STRAY = 1 << 4,	 /* the last packet was far out of sequence */
	/* The stream was an earlier source's, so continuing it proves nothing about the party. */
	METER_FOREIGN_CURRENT = 1 << 5,
	METER_FOREIGN_PREVIOUS = 1 << 6,
};

/* RFC 3550, appendix A.1. */
#define MAX_DROPOUT  3000
#define MAX_MISORDER 100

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

SHARED bool clock_is_for(__u32 clock, __u8 payload_type)
{
	return (clock & ~CLOCK_RATE_MAX) == PAYLOAD_CLOCK(payload_type, 0);
}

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

/* Extends a sequence number as SRTP does (RFC 3711, section 3.3.1). */
SHARED __u32 nearest_index(__u32 index, __u16 sequence)
{
	__s64 nearest = (__s64)index + (__s16)(sequence - (__u16)index);

	return nearest < 0 ? sequence : (__u32)nearest;
}

/* Makes the packet's SSRC the current one. False if it is new, and so has no past to compare. */
SHARED bool meter_select(struct meter *meter, const struct packet *packet)
{
	struct rtp_source other = meter->previous;
	bool known = (meter->flags & METER_HAS_PREVIOUS) && other.ssrc == packet->ssrc;

	if (meter->flags & METER_HAS_CURRENT) {
		meter->previous = meter->current;
		meter->flags = (meter->flags & ~METER_FOREIGN_PREVIOUS) | METER_HAS_PREVIOUS |
			       (meter->flags & METER_FOREIGN_CURRENT ? METER_FOREIGN_PREVIOUS : 0);
	} else if (known) {
		/* It was restored from a record, and what it has sent since is not lost. */
		other.index = nearest_index(other.index, packet->sequence);
		meter->lost++; /* this packet will look like a duplicate */
	}
	meter->current = known ? other : (struct rtp_source){ packet->ssrc, packet->sequence };
	meter->flags = (meter->flags | METER_HAS_CURRENT) &
		       ~(METER_SAMPLING | METER_STRAY | METER_FOREIGN_CURRENT);
	return known;
}

/*
 * The packet has brought a new party's source to the flow. Only its own stream is now the party's.
 */
SHARED void meter_disown(struct meter *meter, const struct packet *packet)
{
	bool same = packet->kind == PACKET_RTP && packet->ssrc == meter->current.ssrc;
	__u8 flags = (meter->flags & ~METER_FOREIGN_CURRENT) | METER_FOREIGN_PREVIOUS;

	if (!packet->proven)
		flags &= ~METER_HAS_RTCP;
	meter->flags = same ? flags : flags | METER_FOREIGN_CURRENT;
}

/* Is this stream known, and the present party's? */
SHARED bool meter_vouches(const struct meter *meter, enum meter_flags has, enum meter_flags foreign)
{
	return (meter->flags & (has | foreign)) == has;
}

SHARED void meter_sequence(struct meter *meter, __u16 sequence)
{
	__u16 ahead = sequence - (__u16)meter->current.index;

	if (likely(ahead == 1)) {
		meter->current.index++;
	} else if (ahead <= MAX_DROPOUT) {
		meter->current.index += ahead;
		meter->lost += ahead - 1;
	} else if (ahead > 0x10000 - MAX_MISORDER) {
		meter->reordered++;
		meter->lost--;
	} else if ((meter->flags & METER_STRAY) && sequence == meter->stray) {
		/* The sender has started afresh. */
		meter->current.index = nearest_index(meter->current.index, sequence);
		meter->flags &= ~METER_STRAY;
	} else {
		meter->stray = sequence + 1;
		meter->flags |= METER_STRAY;
	}
}

/* Scattered by Fibonacci hashing, so that no rhythm in the network can hide between samples. */
SHARED bool is_sampled(__u16 sequence)
{
	return (__u16)(sequence / METER_RUN * 40503U) < 0x10000 / METER_SAMPLE_RATE;
}

SHARED bool meter_begins_sample(const struct meter *meter, __u16 sequence)
{
	return meter->samples < METER_WARM_UP || is_sampled(sequence);
}

/* Has the network perhaps changed? Sampling would take a minute to show it. */
SHARED bool is_surprising(__u64 deviation, __u64 jitter)
{
	return deviation > 4 * jitter + MILLISECOND || jitter > 8 * deviation + 4 * MILLISECOND;
}

SHARED void meter_end_sample(struct meter *meter, __u32 arrival, __u32 stamp, __u32 rate)
{
	__s32 ticks = (__s32)(stamp - meter->sample_stamp);
	/* BPF divides only unsigned numbers. */
	__u64 magnitude = (ticks < 0 ? -(__u64)ticks : (__u64)ticks) * SECOND / rate;
	__s64 sent = ticks < 0 ? -(__s64)magnitude : (__s64)magnitude;
	__s64 difference = (__s64)((__u32)(arrival - meter->sample_time) * MICROSECOND) - sent;
	__u64 deviation = difference < 0 ? -difference : difference;
	__u32 weight = meter->samples < METER_GAIN ? meter->samples + 1U : METER_GAIN;

	/* That is no jitter, but a sender that stopped or restarted its clock, as after a hold. */
	if (deviation > SECOND)
		return;
	if (meter->samples < METER_WARM_UP)
		meter->samples++;
	else if (is_surprising(deviation, meter->jitter))
		meter->samples =
			METER_GAIN; /* every pair again, with the past at its full weight */
	meter->jitter = ((__u64)meter->jitter * (weight - 1) + deviation) / weight;
}

/* For a packet that meter_packet() has chosen. `clock` is its flow_clock(), `now` is precise. */
SHARED void meter_jitter(struct flow *flow, const struct packet *packet, __u32 clock, __u64 now)
{
	struct meter *meter = &flow->hot->meter;
	__u32 rate = clock & CLOCK_RATE_MAX;
	__u32 arrival = now / MICROSECOND;

	if (rate && (meter->flags & METER_SAMPLING))
		meter_end_sample(meter, arrival, packet->stamp, rate);
	meter->flags &= ~METER_SAMPLING;
	if (rate && meter_begins_sample(meter, packet->sequence)) {
		meter->sample_time = arrival;
		meter->sample_stamp = packet->stamp;
		meter->flags |= METER_SAMPLING;
	}
	/* A stream whose clock is unknown would never finish warming up. */
	flow->hot->shortcut.calm =
		!(meter->flags & METER_SAMPLING) && (meter->samples == METER_WARM_UP || !clock);
}

/* Takes in an accepted packet that just continues the stream. False if meter_packet() must. */
SHARED bool meter_glance(struct flow *flow, const struct packet *packet)
{
	struct meter *meter = &flow->hot->meter;

	if (unlikely(packet->kind != PACKET_RTP || is_sampled(packet->sequence) ||
		     !flow->hot->shortcut.calm || packet->ssrc != meter->current.ssrc ||
		     packet->sequence != (__u16)(meter->current.index + 1)))
		return false;
	meter->heard = packet->now;
	meter->current.index++;
	return true;
}

/* Takes in an accepted packet. True if it is to be given to meter_jitter() too. */
SHARED bool meter_packet(struct flow *flow, const struct packet *packet)
{
	struct meter *meter = &flow->hot->meter;
	bool timed;

	meter->heard = packet->now;
	if (packet->kind != PACKET_RTP)
		return false;
	if (likely((meter->flags & METER_HAS_CURRENT) && meter->current.ssrc == packet->ssrc) ||
	    meter_select(meter, packet))
		meter_sequence(meter, packet->sequence);
	timed = (meter->flags & METER_SAMPLING) || meter_begins_sample(meter, packet->sequence);
	flow->hot->shortcut.calm = !timed;
	return timed;
}

/* Where the SRTCP index lies in an RTCP packet's payload, or 0 if it is not followed. */
SHARED __u32 srtcp_index_offset(const struct flow *flow, const struct packet *packet)
{
	__u32 trailer = READ_ONCE(flow->hot->srtcp_trailer);

	return trailer >= 4 && packet->length >= RTCP_HEAD + trailer ? packet->length - trailer : 0;
}

/*
 * Takes in accepted RTCP, after meter_packet(). The SRTCP index is what a key check needs to know
 * a replay, since libsrtp2 does not see the packets of a latched flow. `index` is the word at
 * srtcp_index_offset(), if there is one.
 */
SHARED void meter_rtcp(struct flow *flow, const struct packet *packet, const __be32 *index)
{
	if (index) {
		__u32 next = (bpf_ntohl(*index) & SRTCP_INDEX_MASK) + 1;

		if (packet->ssrc != flow->hot->rtcp_ssrc || next > flow->hot->srtcp_next ||
		    next + SRTCP_MISORDER < flow->hot->srtcp_next)
			flow->hot->srtcp_next = next;
	}
	flow->hot->rtcp_ssrc = packet->ssrc;
	flow->hot->meter.flags |= METER_HAS_RTCP;
}
