/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * SRTP and SRTCP on the socket path. The first byte chooses a key. Then come packets, each after a
 * byte of length and a byte that says how much time has passed. Each is put to a receiver as it is,
 * which must refuse it. Then a sender protects it, and the receiver must take the result once.
 */
#include <assert.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/param.h>

#include "base/cleanup.h"
#include "crypto/srtp/srtp.h"

#define CONTEXTS    4
#define MAX_PACKETS 64

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

struct link {
	struct srtp_flow *sender;
	struct srtp_flow *receiver;
	__u64 now;
	__u64 keystreams[MAX_PACKETS]; /* how each that was used began */
	size_t keystream_count;
	size_t sent_count;
};

static struct packet packet_of(const struct link *link, const __u8 *bytes, size_t length)
{
	struct packet packet = { .now = link->now, .length = length };
	__be32 head[PACKET_HEAD / 4] = { 0 };

	memcpy(head, bytes, MIN(length, sizeof(head)));
	packet_classify(&packet, head);
	return packet;
}

/* The buffers are just as long as they must be, so that the sanitizer sees a byte too many. */
static enum reason receive(const struct link *link, const __u8 *bytes, size_t length,
			   const __u8 *sent, size_t sent_length)
{
	auto_free __u8 *copy = memcpy(malloc(length), bytes, length);
	auto_free __u8 *plain = malloc(length);
	struct packet packet = packet_of(link, copy, length);
	struct srtp_arrival arrival = { .packet = &packet, .payload = copy, .plain = plain };
	enum reason reason = srtp_flow_unprotect(link->receiver, &arrival);
	/* The relay may have given it another sequence number and SSRC. */
	size_t same_from = packet.kind == PACKET_RTP ? PACKET_HEAD : RTCP_HEAD;

	assert(reason || (arrival.plain_length == sent_length &&
			  !memcmp(plain + same_from, sent + same_from, sent_length - same_from)));
	return reason;
}

static void note_keystream(struct link *link, const __u8 *plain, const __u8 *secure)
{
	__u64 *keystream = &link->keystreams[link->keystream_count];

	for (size_t i = 0; i < sizeof(*keystream); i++)
		*keystream = *keystream << 8 | (plain[i] ^ secure[i]);
	for (size_t i = 0; i < link->keystream_count; i++)
		assert(link->keystreams[i] != *keystream);
	link->keystream_count++;
}

static void relay(struct link *link, const __u8 *plain, size_t length)
{
	auto_free __u8 *secure = memcpy(malloc(length + SRTP_MAX_GROWTH), plain, length);
	struct packet packet = packet_of(link, plain, length);
	size_t clear = packet.kind == PACKET_RTP ? rtp_header_length(plain, length) : RTCP_HEAD;
	size_t secure_length = length;
	enum reason reason = receive(link, plain, length, plain, 0);

	assert(reason != REASON_NONE);
	if (srtp_flow_protect(link->sender, &packet, secure, &secure_length))
		return;
	if (length >= clear + sizeof(__u64))
		note_keystream(link, plain + clear, secure + clear);
	reason = receive(link, secure, secure_length, plain, length);
	/* A receiver that has run out of places for streams may lose track of one. */
	assert(!reason || link->sent_count >= SRTP_STREAMS);
	assert(reason || receive(link, secure, secure_length, plain, length) == REASON_REPLAYED);
	link->sent_count++;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const char *const suites[] = { "AES_CM_128_HMAC_SHA1_80", "AES_256_CM_HMAC_SHA1_32",
					      "AEAD_AES_128_GCM", "AEAD_AES_256_GCM" };
	static const __u8 mki_lengths[] = { 0, 1, 4, MKI_MAX_BYTES };
	auto_free struct srtp_context *shared = calloc(CONTEXTS, sizeof(*shared));
	struct sdes_key key = { .key = "any key will do here", .mki = 1 };
	const struct protection protection = { PROTECTION_SDES, &key, 1, &key };
	struct link link = { .now = clock_coarse() };
	struct contexts *contexts;

	if (!size || contexts_open(shared, NULL, CONTEXTS, &contexts))
		return 0;
	span_copy(key.suite, sizeof(key.suite), span_of(suites[data[0] % 4]));
	key.length = suite_key_length(key.suite);
	key.mki_length = mki_lengths[data[0] / 4 % 4];
	link.sender = srtp_flow_open(contexts, 0);
	link.receiver = srtp_flow_open(contexts, 2);
	srtp_flow_set_keys(link.sender, &protection, true);
	srtp_flow_set_keys(link.receiver, &protection, true);

	for (size_t at = 1, count = 0; at + 2 <= size && count < MAX_PACKETS; count++) {
		size_t length = MIN(data[at], size - at - 2);

		link.now += data[at + 1] * (20 * MILLISECOND);
		relay(&link, data + at + 2, length);
		at += 2 + length;
	}
	srtp_flow_close(link.sender, true);
	srtp_flow_close(link.receiver, true);
	contexts_close(contexts);
	return 0;
}
