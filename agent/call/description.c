/* SPDX-License-Identifier: BSD-2-Clause */
#include "call/description.h"

#include "base/hash.h"
#include "base/part.h"

static size_t size_without_codecs(const struct description *description)
{
	size_t size = sizeof(*description);

	for (size_t i = 0; i < description->count; i++)
		size += sizeof(struct stream) +
			description->streams[i].key_count * sizeof(struct sdes_key) +
			(description->streams[i].fingerprints ? sizeof(struct fingerprints) : 0);
	return size;
}

size_t description_size(const struct description *description)
{
	size_t size = description ? size_without_codecs(description) : 0;

	for (size_t i = 0; description && i < description->count; i++)
		size += description->streams[i].codecs.length;
	return size;
}

void description_drop(const struct description *description)
{
	size_t count = description && part_has_one_holder(description) ? description->count : 0;

	for (size_t i = 0; i < count; i++)
		part_drop(description->streams[i].codecs.data);
	part_drop(description);
}

struct description *description_copy(const struct description *description)
{
	if (!description)
		return NULL;

	struct description *copy = part_new(size_without_codecs(description));

	if (!copy)
		return NULL;
	*copy = *description;
	copy->streams = (struct stream *)(copy + 1);

	struct sdes_key *keys = (struct sdes_key *)&copy->streams[copy->count];

	for (size_t i = 0; i < copy->count; i++) {
		const struct stream *stream = &description->streams[i];

		copy->streams[i] = *stream;
		copy->streams[i].keys = stream->key_count ? keys : NULL;
		for (size_t k = 0; k < stream->key_count; k++)
			*keys++ = stream->keys[k];
	}

	struct fingerprints *fingerprints = (struct fingerprints *)keys;

	for (size_t i = 0; i < copy->count; i++) {
		if (!copy->streams[i].fingerprints)
			continue;
		*fingerprints = *copy->streams[i].fingerprints;
		copy->streams[i].fingerprints = fingerprints++;
	}

	bool failed = false;

	for (size_t i = 0; i < copy->count; i++) {
		struct span *codecs = &copy->streams[i].codecs;
		const char *text = take_ptr(codecs->data);

		failed |= codecs->length && part_set(&codecs->data, text, codecs->length);
	}
	if (failed)
		description_drop(take_ptr(copy));
	return copy;
}

const struct description *description_share(const struct description *description)
{
	/* part_share() would drop a copy without its codecs. */
	for (size_t i = 0; description && i < description->count; i++) {
		if (description->streams[i].codecs.length)
			return description;
	}
	return part_share(description, offsetof(struct description, count));
}

int description_merge(const struct description **description, const struct description *update)
{
	struct stream streams[MAX_STREAMS];
	struct description merged = *update;
	size_t count = update->count;

	if (*description && (*description)->count > count)
		count = (*description)->count;
	merged.streams = streams;
	merged.count = count;
	for (size_t i = 0; i < count; i++) {
		const struct stream *stream =
			description_stream(update, i) ?: description_stream(*description, i);

		streams[i] = stream ? *stream : (struct stream){ .state = STREAM_OMITTED };
	}

	struct description *copy = description_copy(&merged);

	if (!copy)
		return -ENOMEM;
	description_drop(*description);
	*description = copy;
	return 0;
}

static void copy_cut(char *buffer, size_t size, struct span text)
{
	if (text.length >= size)
		text.length = size - 1;
	span_copy(buffer, size, text);
}

void stream_set_names(struct stream *stream, struct span type, struct span protocol)
{
	copy_cut(stream->type, sizeof(stream->type), type);
	copy_cut(stream->protocol, sizeof(stream->protocol), protocol);
}

void stream_set_ice(struct stream *stream, struct span ufrag, struct span password, bool lite)
{
	/* The digest is stored, so its key is fixed. Nothing is gained by making two collide. */
	uint64_t key[2] = { 0 };

	if (!ufrag.length)
		return;
	key[0] = hash_with_key(key, ufrag.data, ufrag.length);
	if (password.length)
		key[0] = hash_with_key(key, password.data, password.length);
	stream->ice = lite ? ICE_LITE : ICE_FULL;
	stream->ice_digest = (__u32)key[0] ?: 1;
	span_copy(stream->ice_ufrag, sizeof(stream->ice_ufrag), ufrag);
}
