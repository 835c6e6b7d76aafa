/* SPDX-License-Identifier: BSD-2-Clause */
/* Keeping what a party said, compactly: one block for each offer or answer. */
#include "base/cleanup.h"
#include "base/ip.h"
#include "call/internal.h"

struct media *media_pack(const struct media *header, const struct stream *streams, size_t count)
{
	size_t key_count = 0;

	for (size_t i = 0; i < count; i++)
		key_count += streams[i].key_count;

	struct media *media = malloc(sizeof(*media) + count * sizeof(*streams) +
				     key_count * sizeof(struct sdes_key));
	if (!media)
		return NULL;
	*media = *header;
	media->count = count;

	struct sdes_key *keys = (struct sdes_key *)&media->streams[count];

	for (size_t i = 0; i < count; i++) {
		media->streams[i] = streams[i];
		media->streams[i].keys = keys;
		for (size_t k = 0; k < streams[i].key_count; k++)
			*keys++ = streams[i].keys[k];
	}
	return media;
}

struct media *media_copy(const struct media *media)
{
	return media_pack(media, media->streams, media->count);
}

int media_merge(struct media **media, const struct media *update)
{
	struct stream streams[MAX_STREAMS];
	size_t count = update->count;

	if (*media && (*media)->count > count)
		count = (*media)->count;
	for (size_t i = 0; i < count; i++) {
		const struct stream *stream = media_stream(update, i) ?: media_stream(*media, i);

		streams[i] = stream ? *stream : (struct stream){ .omitted = true };
	}

	struct media *merged = media_pack(update, streams, count);

	if (!merged)
		return -ENOMEM;
	free(*media);
	*media = merged;
	return 0;
}

static void copy_cut(char *buffer, size_t size, struct span text)
{
	if (text.length >= size)
		text.length = size - 1;
	span_copy(buffer, size, text);
}

/* It is stored, so its key is fixed. Nothing is gained by making two collide. */
static __u32 ice_digest(const struct stream_description *said)
{
	uint64_t key[2] = { 0 };

	if (!said->ice_ufrag.length)
		return 0;
	key[0] = hash_with_key(key, said->ice_ufrag.data, said->ice_ufrag.length);
	if (said->ice_password.length)
		key[0] = hash_with_key(key, said->ice_password.data, said->ice_password.length);
	return (__u32)key[0] ?: 1;
}

static struct stream stream_from(const struct stream_description *said, size_t count)
{
	bool bundled = said->bundled && said->bundle < count;
	struct stream stream = {
		.rtp = said->rtp,
		.rtcp = said->rtcp,
		.ice_digest = ice_digest(said),
		.transport = said->transport,
		.direction = said->direction,
		.setup = said->setup,
		.bundle = bundled ? said->bundle : 0,
		.key_count = said->sdes_count,
		.declined = said->declined || (said->bundle_only && !bundled),
		.secure = said->secure,
		.ipv6 = said->family == AF_INET6,
		.zero_address = said->zero_address,
		.by_proxy = said->by_proxy,
		.rtcp_mux = said->rtcp_mux || said->rtcp_mux_only,
		.rtcp_mux_only = said->rtcp_mux_only,
		.mux_unknown = said->mux_unknown,
		.bundled = bundled,
		.bundle_only = said->bundle_only,
		.ice_lite = said->ice_lite,
		.connection_existing = said->connection_existing,
		.keys = (struct sdes_key *)said->sdes,
	};

	memcpy(stream.clocks, said->clocks, sizeof(stream.clocks));
	copy_cut(stream.type, sizeof(stream.type), said->type);
	copy_cut(stream.protocol, sizeof(stream.protocol), said->protocol);
	span_copy(stream.ice_ufrag, sizeof(stream.ice_ufrag), said->ice_ufrag);
	return stream;
}

static void keep_address(struct stream *stream, const struct stream *before)
{
	if (!before || before->declined)
		return;
	stream->rtp = before->rtp;
	stream->rtcp = before->rtcp;
	stream->ipv6 = before->ipv6;
	stream->by_proxy = before->by_proxy;
}

struct media *media_from_request(const struct media_request *request, const struct media *earlier)
{
	const struct description *description = request->description;
	struct stream streams[MAX_STREAMS];
	struct media header = {
		.signalled = request->signalled_from,
		.use_signalled = request->use_signalled_address,
		.flags = request->flags & (FLOW_ASYMMETRIC | FLOW_NAT_WAIT | FLOW_HANDOVER),
	};
	size_t count = 0;

	if (earlier && !ip_is_set(&header.signalled))
		header.signalled = earlier->signalled;

	for (; count < description->count; count++) {
		const struct stream_description *said = &description->streams[count];

		streams[count] = said->omitted ? (struct stream){ .omitted = true }
					       : stream_from(said, description->count);
		/* A proxy's one address is all that is known of the party now. */
		if (streams[count].by_proxy && endpoint_is_set(&streams[count].rtp))
			header.signalled = request->signalled_from;
		if (!streams[count].zero_address || !earlier)
			continue;
		/* A proxy finds no private address in 0.0.0.0, and so stops asking for this. */
		header.use_signalled |= earlier->use_signalled;
		keep_address(&streams[count], media_stream(earlier, count));
	}
	for (; !request->partial && earlier && count < earlier->count; count++)
		streams[count] = (struct stream){ .declined = true };
	return media_pack(&header, streams, count);
}
