/* SPDX-License-Identifier: BSD-2-Clause */
#include <stdio.h>
#include <zlib.h>

#include "store/schema.h"

#define HEADER_FORMAT RECORD_MAGIC " %d %08zx %08lx\n"
#define HEADER_SIZE   (sizeof(RECORD_MAGIC " 1 00000000 00000000\n") - 1)
#define FIRST_SIZE    8192

static void write_struct(struct bencode_writer *out, const char *key, const struct field *fields,
			 const void *object)
{
	bencode_open_dictionary(out, key);
	fields_write(out, fields, object);
	bencode_close(out);
}

static void write_stream(struct bencode_writer *out, const struct stream *stream)
{
	bencode_open_dictionary(out, NULL);
	fields_write(out, stream_fields, stream);
	if (stream->key_count) {
		bencode_open_list(out, "keys");
		for (size_t i = 0; i < stream->key_count; i++)
			write_struct(out, NULL, key_fields, &stream->keys[i]);
		bencode_close(out);
	}
	bencode_close(out);
}

static void write_media(struct bencode_writer *out, const char *key, const struct media *media)
{
	if (!media)
		return;
	bencode_open_dictionary(out, key);
	fields_write(out, media_fields, media);
	bencode_open_list(out, "streams");
	for (size_t i = 0; i < media->count; i++)
		write_stream(out, &media->streams[i]);
	bencode_close(out);
	bencode_close(out);
}

static void write_party(struct bencode_writer *out, const struct party *party)
{
	bencode_open_dictionary(out, NULL);
	fields_write(out, party_fields, party);
	write_media(out, "agreed", party->agreed);
	write_media(out, "offered", party->offered);
	bencode_close(out);
}

static void write_leg(struct bencode_writer *out, const struct leg *leg)
{
	bencode_open_dictionary(out, NULL);
	fields_write(out, leg_fields, leg);
	if (leg->origin)
		write_struct(out, "origin", origin_fields, leg->origin);
	bencode_open_list(out, "streams");
	for (size_t i = 0; i < leg->stream_count; i++)
		write_struct(out, NULL, leg_stream_fields, &leg->streams[i]);
	bencode_close(out);
	bencode_close(out);
}

static bool is_worth_keeping(const struct flow_memory *memory)
{
	return memory->grip != GRIP_NONE || memory->accepted.packets ||
	       memory->terms.standing != STANDING_NONE || memory->nominated_under[0] ||
	       memory->exchange.kind == EXCHANGE_NEW_PARTY;
}

static void write_flows(struct bencode_writer *out, const struct call *call,
			const struct datapath *datapath)
{
	call_for_each_flow(call, flow) {
		struct record_flow kept = { .leg = flow.leg - call->legs,
					    .index = flow.index,
					    .component = flow.component };

		flow_remember(datapath, flow.id, flow.leg->streams[flow.index].exchange,
			      &kept.memory);
		if (is_worth_keeping(&kept.memory))
			write_struct(out, NULL, flow_fields, &kept);
	}
}

static void write_body(struct bencode_writer *out, const struct record_label *label,
		       const struct call *call, const struct datapath *datapath)
{
	struct record_clock clock = record_clock_now();

	bencode_open_dictionary(out, NULL);
	fields_write(out, call_fields, call);
	fields_write(out, label_fields, label);
	fields_write(out, clock_fields, &clock);
	bencode_open_list(out, "parties");
	for (size_t i = 0; i < call->party_count; i++)
		write_party(out, &call->parties[i]);
	bencode_close(out);
	bencode_open_list(out, "legs");
	for (size_t i = 0; i < call->leg_count; i++)
		write_leg(out, &call->legs[i]);
	bencode_close(out);
	bencode_open_list(out, "flows");
	if (datapath)
		write_flows(out, call, datapath);
	bencode_close(out);
	bencode_close(out);
}

static int grow(struct record_buffer *buffer)
{
	size_t size = buffer->size ? 2 * buffer->size : FIRST_SIZE;

	if (size > RECORD_MAX_SIZE)
		return -E2BIG;

	char *data = realloc(buffer->data, size);

	if (!data)
		return -ENOMEM;
	*buffer = (struct record_buffer){ data, size };
	return 0;
}

int record_write(struct record_buffer *buffer, const struct record_label *label,
		 const struct call *call, const struct datapath *datapath, struct span *bytes)
{
	int rc = buffer->size ? 0 : grow(buffer);

	for (; !rc; rc = grow(buffer)) {
		struct bencode_writer out = { .data = buffer->data + HEADER_SIZE,
					      .size = buffer->size - HEADER_SIZE };
		char header[64];

		write_body(&out, label, call, datapath);
		if (out.overflowed)
			continue;
		snprintf(header, sizeof(header), HEADER_FORMAT, RECORD_VERSION, out.length,
			 crc32_z(0, (const Bytef *)out.data, out.length));
		memcpy(buffer->data, header, HEADER_SIZE);
		*bytes = (struct span){ buffer->data, HEADER_SIZE + out.length };
		break;
	}
	return rc;
}
