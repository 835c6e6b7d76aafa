/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The agent sees none of the packets that the fast path forwards, so it keeps no replay window.
 * The flow's progress serves as one: both paths keep it, and it outlives the agent.
 */
#include "crypto/sdes.h"

#include <zlib.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "base/span.h"
#include "crypto/srtp/transform.h"
#include "crypto/wire.h"
#include "meter.h"

#define SEQUENCE_BITS 16
#define SEQUENCE_SPAN (1 << SEQUENCE_BITS)

/* An answerer uses its new key for up to so many packets before its answer reaches us. */
#define KEY_HEAD_START 500

/* The moment when these keys replaced others. Nothing from before can be replayed under them. */
struct rekeying {
	bool happened;
	bool settled; /* a packet has been proven since, which set the flow's index right */
	struct flow_progress at;
};

struct sdes {
	struct rekeying rekeying;
	size_t count;
	struct sdes_key keys[];
};

/* The party may use any of its keys, so one that cannot be checked spoils them all. */
const char *sdes_obstacle(const struct flow_keys *keys, const char **suite)
{
	*suite = "SDES";
	if (keys->sdes_unmatched)
		return "the answer's a=crypto repeats no tag of the offer's";
	for (size_t i = 0; i < keys->sdes_count; i++) {
		const char *obstacle = suite_obstacle(&keys->sdes[i]);

		*suite = keys->sdes[i].suite;
		if (obstacle)
			return obstacle;
	}
	return NULL;
}

static bool shares_a_key(const struct sdes *sdes, const struct flow_keys *keys)
{
	for (size_t i = 0; i < sdes->count; i++)
		for (size_t j = 0; j < keys->sdes_count; j++)
			if (!memcmp(sdes->keys[i].key, keys->sdes[j].key, keys->sdes[j].length))
				return true;
	return false;
}

int sdes_set(struct sdes **sdes, const struct flow_keys *keys, bool was_keyed,
	     const struct flow_progress *progress)
{
	size_t size = keys->sdes_count * sizeof(*keys->sdes);
	struct sdes *old = *sdes, *made = calloc(1, sizeof(*made) + size);

	if (!made)
		return -ENOMEM;
	made->count = keys->sdes_count;
	memcpy(made->keys, keys->sdes, size);
	/* A flow that is keyed already was adopted: the keys are those that it always had. */
	if (old ? !shares_a_key(old, keys) : !was_keyed)
		made->rekeying = (struct rekeying){ .happened = true, .at = *progress };
	else if (old)
		made->rekeying = old->rekeying;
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

size_t sdes_srtcp_trailer(const struct sdes *sdes)
{
	return suite_srtcp_trailer(sdes->keys);
}

static const struct rtp_source *find_source(const struct flow_progress *progress, __u32 ssrc)
{
	if (progress->has_current && progress->current.ssrc == ssrc)
		return &progress->current;
	if (progress->has_previous && progress->previous.ssrc == ssrc)
		return &progress->previous;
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
	return rekeying->happened && ssrc == rekeying->at.rtcp_ssrc &&
	       srtcp_next == rekeying->at.srtcp_next;
}

void sdes_save(const struct sdes *sdes, struct saved_flow *saved)
{
	const struct rekeying *rekeying = &sdes->rekeying;

	if (saved->has_ssrc && !find_source(&rekeying->at, saved->stream.ssrc))
		saved->stream_key = key_checksum(sdes->keys);
	if (saved->has_rtcp_ssrc &&
	    !rtcp_is_as_rekeyed(rekeying, saved->rtcp_ssrc, saved->srtcp_index))
		saved->rtcp_key = key_checksum(sdes->keys);
}

/* The rekeying counts as settled: a record does not say how far a stream had come by then. */
void sdes_restore(struct sdes *sdes, const struct saved_flow *saved)
{
	sdes->rekeying = (struct rekeying){
		.happened = saved->has_rtcp_ssrc && !has_key(sdes, saved->rtcp_key),
		.settled = true,
		.at = { .has_previous = saved->has_ssrc && !has_key(sdes, saved->stream_key),
			.previous = saved->stream,
			.rtcp_ssrc = saved->rtcp_ssrc,
			.srtcp_next = saved->srtcp_index },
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

static void guess_for_new_source(const struct sdes *sdes, const struct flow_progress *progress,
				 const struct packet *packet, struct guesses *guesses)
{
	/*
	 * The flow follows two SSRCs. Once both have used these keys, a third may be one that it
	 * forgot. RFC 4568 has a party that moves bring new keys, so a true one is not held up.
	 */
	if (progress->has_previous && !find_source(&sdes->rekeying.at, progress->previous.ssrc)) {
		log_seldom(LOG_NOTICE,
			   "SRTP with a third SSRC from a new source cannot be told from a replay, "
			   "and does not latch; a party that moves must offer a new key");
		return;
	}
	guess(guesses, 0);
	if (packet->sequence < MAX_DROPOUT) /* it may have wrapped before any packet reached us */
		guess(guesses, 1);
}

static void guess_for_known_source(const struct sdes *sdes, const struct flow_progress *progress,
				   const struct rtp_source *source, const struct packet *packet,
				   struct guesses *guesses)
{
	const struct rekeying *rekeying = &sdes->rekeying;
	const struct rtp_source *before = find_source(&rekeying->at, packet->ssrc);
	__u16 behind = source->index - packet->sequence;
	/* This is the rollover count of the next index that has this sequence number. */
	__u32 coming = (source->index + SEQUENCE_SPAN - behind) >> SEQUENCE_BITS;
	__u32 base = before ? before->index >> SEQUENCE_BITS : 0;

	guess(guesses, coming);
	if (!before || rekeying->settled || source->index < before->index)
		return;
	/*
	 * With new keys a party may count on, or begin a new sequence, or only count its wraps from
	 * 0 again. Each is tried for as long as it cannot match a packet that has passed.
	 */
	if (progress->packets - rekeying->at.packets <= KEY_HEAD_START &&
	    behind > source->index - before->index + KEY_HEAD_START) {
		if (coming)
			guess(guesses, 0);
		if (coming > 1)
			guess(guesses, coming - 1);
	} else if (coming < 2 * base) {
		guess(guesses, coming - base);
	}
}

bool sdes_proves_srtp(struct sdes *sdes, const struct flow_progress *progress,
		      const struct packet *packet, const __u8 *payload, __u32 *rollovers)
{
	const struct rtp_source *source = find_source(progress, packet->ssrc);
	struct guesses guesses = { 0 };

	if (source)
		guess_for_known_source(sdes, progress, source, packet, &guesses);
	else
		guess_for_new_source(sdes, progress, packet, &guesses);

	for (size_t i = 0; i < guesses.count; i++) {
		*rollovers = guesses.rollovers[i];
		for (size_t k = 0; k < sdes->count; k++) {
			if (transform_verify_rtp(&sdes->keys[k], payload, packet->length,
						 *rollovers)) {
				sdes->rekeying.settled = true;
				return true;
			}
		}
	}
	return false;
}

static bool srtcp_is_new(const struct sdes *sdes, const struct flow_progress *progress,
			 const struct flow_progress *rtp, __u32 ssrc, __u32 index)
{
	/* No SRTCP has passed at all, or none under these keys. */
	if (!progress->has_rtcp ||
	    rtcp_is_as_rekeyed(&sdes->rekeying, progress->rtcp_ssrc, progress->srtcp_next))
		return true;
	if (ssrc == progress->rtcp_ssrc)
		return index >= progress->srtcp_next;
	/* Each SSRC counts for itself. Only one that the party's RTP has gone over to is new. */
	return rtp->has_current && ssrc == rtp->current.ssrc &&
	       find_source(rtp, progress->rtcp_ssrc);
}

bool sdes_proves_srtcp(const struct sdes *sdes, const struct flow_progress *progress,
		       const struct flow_progress *rtp, const struct packet *packet,
		       const __u8 *payload)
{
	for (size_t k = 0; k < sdes->count; k++) {
		size_t trailer = suite_srtcp_trailer(&sdes->keys[k]);

		if (packet->length >= RTCP_HEAD + trailer &&
		    srtcp_is_new(sdes, progress, rtp, packet->ssrc,
				 load32(payload + packet->length - trailer) & SRTCP_INDEX_MASK) &&
		    transform_verify_rtcp(&sdes->keys[k], payload, packet->length))
			return true;
	}
	return false;
}
