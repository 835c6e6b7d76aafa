/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * libsrtp2 sees none of the packets that the fast path forwards, so its replay window would be
 * empty. The window is the flow's row instead: both paths keep it, and it outlives the agent.
 */
#include "crypto/sdes.h"

#include <zlib.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "base/span.h"
#include "crypto/suite.h"
#include "crypto/wire.h"
#include "flow_sync.h"
#include "meter.h"

#define SEQUENCE_BITS 16
#define SEQUENCE_SPAN (1 << SEQUENCE_BITS)

/* An answerer uses its new key for up to so many packets before its answer reaches us. */
#define KEY_HEAD_START 500

/* The row at the moment when these keys replaced others: all that cannot be replayed under them. */
struct rekeying {
	bool happened;
	bool settled; /* a packet has been proven since, which set the meter right */
	__u64 packets;
	struct meter meter;
	__u32 rtcp_ssrc;
	__u32 srtcp_next;
};

struct sdes {
	struct rekeying rekeying;
	size_t count;
	struct sdes_key keys[];
};

static __u64 packets_passed(const struct flow *row)
{
	return flow_fast_tally(row).packets + row->cold->socket.packets +
	       row->cold->withheld.packets;
}

static bool shares_a_key(const struct sdes *sdes, const struct flow_keys *keys)
{
	for (size_t i = 0; i < sdes->count; i++)
		for (size_t j = 0; j < keys->sdes_count; j++)
			if (!memcmp(sdes->keys[i].key, keys->sdes[j].key, keys->sdes[j].length))
				return true;
	return false;
}

int sdes_set(struct sdes **sdes, const struct flow_keys *keys, struct flow *row)
{
	size_t size = keys->sdes_count * sizeof(*keys->sdes);
	struct sdes *old = *sdes, *made = calloc(1, sizeof(*made) + size);

	if (!made)
		return -ENOMEM;
	made->count = keys->sdes_count;
	memcpy(made->keys, keys->sdes, size);
	/* A row that is keyed already was adopted: the keys are those that it always had. */
	if (old ? !shares_a_key(old, keys) : !(row->cold->state.head.rule.flags & FLOW_KEYED))
		made->rekeying = (struct rekeying){ .happened = true,
						    .packets = packets_passed(row),
						    .meter = row->hot->meter,
						    .rtcp_ssrc = row->hot->rtcp_ssrc,
						    .srtcp_next = row->hot->srtcp_next };
	else if (old)
		made->rekeying = old->rekeying;
	row->hot->srtcp_trailer = suite_srtcp_trailer(made->keys);
	sdes_close(old);
	*sdes = made;
	return 0;
}

void sdes_close(struct sdes *sdes)
{
	if (!sdes)
		return;
	explicit_bzero(sdes->keys, sdes->count * sizeof(*sdes->keys));
	free(sdes);
}

static const struct rtp_source *find_source(const struct meter *meter, __u32 ssrc)
{
	if ((meter->flags & METER_HAS_CURRENT) && meter->current.ssrc == ssrc)
		return &meter->current;
	if ((meter->flags & METER_HAS_PREVIOUS) && meter->previous.ssrc == ssrc)
		return &meter->previous;
	return NULL;
}

static __u32 key_checksum(const struct sdes_key *key)
{
	return (__u32)crc32_z(0, key->key, key->length) | 1;
}

static bool has_key(const struct sdes *sdes, __u32 checksum)
{
	for (size_t i = 0; i < sdes->count; i++)
		if (key_checksum(&sdes->keys[i]) == checksum)
			return true;
	return false;
}

static bool rtcp_is_as_rekeyed(const struct rekeying *rekeying, __u32 ssrc, __u32 srtcp_next)
{
	return rekeying->happened && ssrc == rekeying->rtcp_ssrc &&
	       srtcp_next == rekeying->srtcp_next;
}

void sdes_remember(const struct sdes *sdes, struct flow_memory *memory)
{
	const struct rekeying *rekeying = &sdes->rekeying;

	if (memory->has_ssrc && !find_source(&rekeying->meter, memory->stream.ssrc))
		memory->stream_key = key_checksum(sdes->keys);
	if (memory->has_rtcp_ssrc &&
	    !rtcp_is_as_rekeyed(rekeying, memory->rtcp_ssrc, memory->srtcp_index))
		memory->rtcp_key = key_checksum(sdes->keys);
}

/* It is settled: a record does not say how far a stream had come when the keys changed. */
void sdes_resume(struct sdes *sdes, const struct flow_memory *memory)
{
	bool stream_is_older = memory->has_ssrc && !has_key(sdes, memory->stream_key);

	sdes->rekeying = (struct rekeying){
		.happened = memory->has_rtcp_ssrc && !has_key(sdes, memory->rtcp_key),
		.settled = true,
		.meter = { .previous = memory->stream,
			   .flags = stream_is_older ? METER_HAS_PREVIOUS : 0 },
		.rtcp_ssrc = memory->rtcp_ssrc,
		.srtcp_next = memory->srtcp_index,
	};
}

/* The rollover counts at which a packet would be no replay. */
struct guesses {
	size_t count;
	__u32 rollovers[3];
};

static void guess(struct guesses *guesses, __u32 rollovers)
{
	guesses->rollovers[guesses->count++] = rollovers;
}

static void guess_for_new_source(const struct sdes *sdes, const struct meter *meter,
				 const struct packet *packet, struct guesses *guesses)
{
	/*
	 * The meter holds two SSRCs. Once both have used these keys, a third may be one that it
	 * forgot. RFC 4568 has a party that moves bring new keys, so a true one is not held up.
	 */
	if ((meter->flags & METER_HAS_PREVIOUS) &&
	    !find_source(&sdes->rekeying.meter, meter->previous.ssrc)) {
		log_seldom(LOG_NOTICE,
			   "SRTP with a third SSRC from a new source cannot be told from a replay, "
			   "and does not latch; a party that moves must offer a new key");
		return;
	}
	guess(guesses, 0);
	if (packet->sequence < MAX_DROPOUT) /* it may have wrapped before any packet reached us */
		guess(guesses, 1);
}

static void guess_for_known_source(const struct sdes *sdes, const struct flow *row,
				   const struct rtp_source *source, const struct packet *packet,
				   struct guesses *guesses)
{
	const struct rekeying *rekeying = &sdes->rekeying;
	const struct rtp_source *before = find_source(&rekeying->meter, packet->ssrc);
	__u16 behind = source->index - packet->sequence;
	/* That of the first index with this sequence number that is still to come. */
	__u32 coming = (source->index + SEQUENCE_SPAN - behind) >> SEQUENCE_BITS;
	__u32 base = before ? before->index >> SEQUENCE_BITS : 0;

	guess(guesses, coming);
	if (!before || rekeying->settled || source->index < before->index)
		return;
	/*
	 * With new keys a party may count on, or begin a new sequence, or only count its wraps from
	 * 0 again. Each is tried for as long as it cannot match a packet that has passed.
	 */
	if (packets_passed(row) - rekeying->packets <= KEY_HEAD_START &&
	    behind > source->index - before->index + KEY_HEAD_START) {
		if (coming)
			guess(guesses, 0);
		if (coming > 1)
			guess(guesses, coming - 1);
	} else if (coming < 2 * base) {
		guess(guesses, coming - base);
	}
}

/* One short of the packet, which the socket path is about to meter. */
static void seed_meter(struct meter *meter, const struct packet *packet, __u32 rollovers)
{
	__u32 index = rollovers << SEQUENCE_BITS | packet->sequence;

	if (!(meter->flags & METER_HAS_CURRENT) || meter->current.ssrc != packet->ssrc)
		meter_select(meter, packet);
	else if (index - meter->current.index < MAX_DROPOUT)
		return; /* it follows, and counts the gap as loss */
	meter->current.index = index - 1;
}

static int check_srtp(struct sdes *sdes, struct flow *row, const struct packet *packet,
		      const __u8 *payload)
{
	struct meter *meter = &row->hot->meter;
	const struct rtp_source *source = find_source(meter, packet->ssrc);
	struct guesses guesses = { 0 };

	if (source)
		guess_for_known_source(sdes, row, source, packet, &guesses);
	else
		guess_for_new_source(sdes, meter, packet, &guesses);

	for (size_t i = 0; i < guesses.count; i++) {
		for (size_t k = 0; k < sdes->count; k++) {
			if (!suite_verify_srtp(&sdes->keys[k], payload, packet->length,
					       guesses.rollovers[i]))
				continue;
			seed_meter(meter, packet, guesses.rollovers[i]);
			sdes->rekeying.settled = true;
			return 0;
		}
	}
	return -EACCES;
}

static bool srtcp_is_new(const struct sdes *sdes, const struct flow *row,
			 const struct meter *stream, __u32 ssrc, __u32 index)
{
	if (!(row->hot->meter.flags & METER_HAS_RTCP))
		return true;
	if (rtcp_is_as_rekeyed(&sdes->rekeying, row->hot->rtcp_ssrc, row->hot->srtcp_next))
		return true; /* none has passed under these keys */
	if (ssrc == row->hot->rtcp_ssrc)
		return index >= row->hot->srtcp_next;
	/*
	 * Each SSRC counts for itself. Only the one that the party's RTP has gone over to is new.
	 */
	return (stream->flags & METER_HAS_CURRENT) && ssrc == stream->current.ssrc &&
	       find_source(stream, row->hot->rtcp_ssrc);
}

static int check_srtcp(const struct sdes *sdes, const struct flow *row, const struct meter *stream,
		       const struct packet *packet, const __u8 *payload)
{
	for (size_t k = 0; k < sdes->count; k++) {
		size_t trailer = suite_srtcp_trailer(&sdes->keys[k]);

		if (packet->length >= RTCP_HEAD + trailer &&
		    srtcp_is_new(sdes, row, stream, packet->ssrc,
				 load32(payload + packet->length - trailer) & SRTCP_INDEX_MASK) &&
		    suite_verify_srtcp(&sdes->keys[k], payload, packet->length))
			return 0;
	}
	return -EACCES;
}

int sdes_check(struct sdes *sdes, struct flow *row, const struct meter *stream,
	       const struct packet *packet, const __u8 *payload)
{
	if (packet->kind == PACKET_RTP)
		return check_srtp(sdes, row, packet, payload);
	return packet->kind == PACKET_RTCP ? check_srtcp(sdes, row, stream, packet, payload)
					   : -EACCES;
}
