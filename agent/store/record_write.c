/* SPDX-License-Identifier: BSD-2-Clause */
#include <stdio.h>
#include <zlib.h>

#include "dialog/party.h"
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

static void write_keys(struct bencode_writer *out, const struct stream *stream)
{
	if (stream->fingerprints) {
		bencode_open_list(out, "fingerprints");
		for (size_t i = 0; i < stream->fingerprints->count; i++)
			bencode_put_string(
				out, NULL,
				fingerprint_format(&stream->fingerprints->items[i]).text);
		bencode_close(out);
	}
	if (!stream->key_count)
		return;
	bencode_open_list(out, "keys");
	for (size_t i = 0; i < stream->key_count; i++)
		write_struct(out, NULL, key_fields, &stream->keys[i]);
	bencode_close(out);
}

/* `negotiated` is NULL for words that are not in force. */
static void write_remote(struct bencode_writer *out, const char *key,
			 const struct description *remote, const struct negotiated *negotiated)
{
	if (!remote)
		return;
	bencode_open_dictionary(out, key);
	fields_write(out, description_fields, remote);
	bencode_open_list(out, "streams");
	for (size_t i = 0; i < remote->count; i++) {
		bencode_open_dictionary(out, NULL);
		fields_write(out, stream_fields, &remote->streams[i]);
		fields_write(out, remote_stream_fields, &remote->streams[i]);
		if (negotiated)
			fields_write(out, negotiated_fields, &negotiated[i]);
		write_keys(out, &remote->streams[i]);
		if (remote->streams[i].codecs.length)
			bencode_put_span(out, "codecs", remote->streams[i].codecs);
		bencode_close(out);
	}
	bencode_close(out);
	bencode_close(out);
}

static void write_leg(struct bencode_writer *out, const struct leg *leg)
{
	bencode_open_dictionary(out, NULL);
	fields_write(out, leg_fields, leg);
	write_remote(out, "agreed", leg->remote, leg->negotiated);
	write_remote(out, "offered", leg->pending, NULL);
	bencode_close(out);
}

static void write_side(struct bencode_writer *out, const struct side *side)
{
	bencode_open_dictionary(out, NULL);
	fields_write(out, side_fields, side);
	if (side->local)
		fields_write(out, description_fields, side->local);
	if (side->origin != part_blank)
		write_struct(out, "origin", origin_fields, side->origin);
	bencode_open_list(out, "streams");
	for (size_t i = 0; i < side_stream_count(side); i++) {
		bencode_open_dictionary(out, NULL);
		fields_write(out, side_ports_fields, &side->ports[i]);
		fields_write(out, stream_fields, &side->local->streams[i]);
		fields_write(out, local_stream_fields, &side->local->streams[i]);
		write_keys(out, &side->local->streams[i]);
		bencode_close(out);
	}
	bencode_close(out);
	bencode_close(out);
}

static bool is_worth_keeping(const struct saved_flow *memory)
{
	return memory->strength != STRENGTH_NONE || memory->accepted.packets ||
	       memory->sent.packets || memory->relatch.previous_state != PREVIOUS_NONE ||
	       memory->nominated_under[0] || memory->exchange.kind == EXCHANGE_NEW_PARTY ||
	       memory->srtp.time;
}

static void write_flow(struct bencode_writer *out, const struct call *call,
		       const struct datapath *datapath, struct record_flow *kept)
{
	const struct side *side = &call->sides[kept->side];
	const struct side_ports *ports = &side->ports[kept->index];
	flow_id id = ports->current.flow + kept->component;
	struct call_flow flow;

	flow_save(datapath, id, ports->exchange, &kept->memory);
	if (call_leg_flow(call, &call->legs[side->holder], kept->index, kept->component, &flow)) {
		kept->dtls = flow_save_dtls(datapath, id);
	} else {
		/* What an idle port has counted, such as RTCP before a fax, is still its leg's. */
		kept->memory = (struct saved_flow){ .accepted = kept->memory.accepted,
						    .sent = kept->memory.sent,
						    .lost = kept->memory.lost };
		kept->dtls = (struct dtls_association){ 0 };
	}
	if (is_worth_keeping(&kept->memory) || kept->dtls.keys.profile)
		write_struct(out, NULL, flow_fields, kept);
}

static void write_flows(struct bencode_writer *out, const struct call *call,
			const struct datapath *datapath)
{
	struct record_flow kept; /* large, and filled anew for each flow */

	call_for_each_pair(call, pair) {
		if (!pair_is_current(call, &pair))
			continue;
		kept.side = pair.side;
		kept.index = pair.index;
		for (kept.component = 0; kept.component < 2; kept.component++)
			write_flow(out, call, datapath, &kept);
	}
}

static void write_body(struct bencode_writer *out, const struct record_label *label,
		       const struct call *call, const struct datapath *datapath)
{
	struct record_clock clock = record_clock_now();

	bencode_open_dictionary(out, NULL);
	fields_write(out, call_fields, call);
	bencode_put_integer(out, "exchanges", party_last_answer(call));
	fields_write(out, label_fields, label);
	fields_write(out, clock_fields, &clock);
	if (call->certificate)
		write_struct(out, "certificate", certificate_fields, call->certificate);
	bencode_open_list(out, "parties");
	for (size_t i = 0; i < call->leg_count; i++)
		write_leg(out, &call->legs[i]);
	bencode_close(out);
	bencode_open_list(out, "legs");
	for (size_t i = 0; i < call->side_count; i++)
		write_side(out, &call->sides[i]);
	bencode_close(out);
	bencode_open_list(out, "flows");
	if (datapath)
		write_flows(out, call, datapath);
	bencode_close(out);
	bencode_close(out);
}

static int version_for(const struct call *call)
{
	for (size_t i = 0; i < call->side_count; i++) {
		const struct side *side = &call->sides[i];

		if ((side->local && side->local->converted) || side->layout.hidden ||
		    side->layout.doubled)
			return 2;
	}
	call_for_each_pair(call, pair) {
		if (pair.ports->realm[0])
			return 2;
	}
	for (size_t i = 0; i < call->leg_count; i++) {
		const struct leg *leg = &call->legs[i];

		if (leg->placed || leg->partner == i || leg->has_policy || leg->controls->mode ||
		    leg->controls->latch_off || leg->controls->max_kbps ||
		    leg->controls->allow_count)
			return 2;
	}
	return 1;
}

static int grow(struct record_buffer *buffer)
{
	size_t size = buffer->size ? 2 * buffer->size : FIRST_SIZE;

	if (size > RECORD_MAX_SIZE)
		return -E2BIG;

	char *data = realloc(buffer->data, size);

	if (!data)
		return -ENOMEM;
	buffer->data = data;
	buffer->size = size;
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
		snprintf(header, sizeof(header), HEADER_FORMAT, version_for(call), out.length,
			 crc32_z(0, (const Bytef *)out.data, out.length));
		memcpy(buffer->data, header, HEADER_SIZE);
		*bytes = (struct span){ buffer->data, HEADER_SIZE + out.length };
		break;
	}
	return rc;
}
