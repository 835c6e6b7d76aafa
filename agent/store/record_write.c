/* SPDX-License-Identifier: BSD-2-Clause */
#include <stdlib.h>

#include "dialog/party.h"
#include "store/record_forms.h"
#include "store/schema.h"

#define FIRST_SIZE 8192

static void write_struct(struct brief_writer *out, enum record_key key, const struct field *fields,
			 const void *object)
{
	brief_open_dictionary(out, key);
	fields_write(out, fields, object);
	brief_close(out);
}

static void write_keys(struct brief_writer *out, const struct stream *stream)
{
	if (stream->fingerprints) {
		brief_open_list(out, KEY_fingerprints);
		for (size_t i = 0; i < stream->fingerprints->count; i++)
			brief_put_span(
				out, NO_KEY,
				span_of(fingerprint_format(&stream->fingerprints->items[i]).text));
		brief_close(out);
	}
	if (!stream->key_count)
		return;
	brief_open_list(out, KEY_keys);
	for (size_t i = 0; i < stream->key_count; i++)
		write_struct(out, NO_KEY, key_fields, &stream->keys[i]);
	brief_close(out);
}

/* `negotiated` is NULL for words that are not in force. */
static void write_remote(struct brief_writer *out, enum record_key key,
			 const struct description *remote, const struct negotiated *negotiated)
{
	if (!remote)
		return;
	brief_open_dictionary(out, key);
	fields_write(out, description_fields, remote);
	brief_open_list(out, KEY_streams);
	for (size_t i = 0; i < remote->count; i++) {
		brief_open_dictionary(out, NO_KEY);
		fields_write(out, stream_fields, &remote->streams[i]);
		fields_write(out, remote_stream_fields, &remote->streams[i]);
		if (negotiated)
			fields_write(out, negotiated_fields, &negotiated[i]);
		write_keys(out, &remote->streams[i]);
		if (remote->streams[i].codecs.length)
			brief_put_span(out, KEY_codecs, remote->streams[i].codecs);
		brief_close(out);
	}
	brief_close(out);
	brief_close(out);
}

static void write_leg(struct brief_writer *out, const struct leg *leg)
{
	brief_open_dictionary(out, NO_KEY);
	fields_write(out, leg_fields, leg);
	write_remote(out, KEY_agreed, leg->remote, leg->negotiated);
	write_remote(out, KEY_offered, leg->pending, NULL);
	brief_close(out);
}

static void write_side(struct brief_writer *out, const struct side *side)
{
	brief_open_dictionary(out, NO_KEY);
	fields_write(out, side_fields, side);
	if (side->local)
		fields_write(out, description_fields, side->local);
	if (side->origin != part_blank) {
		struct origin_memory origin = side_origin(side);

		write_struct(out, KEY_origin, origin_fields, &origin);
	}
	brief_open_list(out, KEY_streams);
	for (size_t i = 0; i < side_stream_count(side); i++) {
		brief_open_dictionary(out, NO_KEY);
		fields_write(out, side_ports_fields, &side->ports[i]);
		fields_write(out, stream_fields, &side->local->streams[i]);
		fields_write(out, local_stream_fields, &side->local->streams[i]);
		write_keys(out, &side->local->streams[i]);
		brief_close(out);
	}
	brief_close(out);
	brief_close(out);
}

static bool is_worth_keeping(const struct saved_flow *memory)
{
	return memory->strength != STRENGTH_NONE || memory->accepted.packets ||
	       memory->sent.packets || memory->relatch.previous_state != PREVIOUS_NONE ||
	       memory->nominated_under[0] || memory->exchange.kind == EXCHANGE_NEW_PARTY ||
	       memory->srtp.time;
}

static void write_flow(struct brief_writer *out, const struct call *call,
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
		write_struct(out, NO_KEY, flow_fields, kept);
}

static void write_flows(struct brief_writer *out, const struct call *call,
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

static void write_body(struct brief_writer *out, const struct record_label *label,
		       const struct call *call, const struct datapath *datapath)
{
	struct record_clock clock = record_clock_now();

	brief_open_dictionary(out, NO_KEY);
	fields_write(out, call_fields, call);
	brief_put_integer(out, KEY_exchanges, party_last_answer(call));
	fields_write(out, label_fields, label);
	fields_write(out, clock_fields, &clock);
	if (call->certificate)
		write_struct(out, KEY_certificate, certificate_fields, call->certificate);
	brief_open_list(out, KEY_parties);
	for (size_t i = 0; i < call->leg_count; i++)
		write_leg(out, &call->legs[i]);
	brief_close(out);
	brief_open_list(out, KEY_legs);
	for (size_t i = 0; i < call->side_count; i++)
		write_side(out, &call->sides[i]);
	brief_close(out);
	brief_open_list(out, KEY_flows);
	if (datapath)
		write_flows(out, call, datapath);
	brief_close(out);
	brief_close(out);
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
		struct brief_writer out = { .at = buffer->data + BRIEF_HEADER_SIZE,
					    .end = buffer->data + buffer->size };

		write_body(&out, label, call, datapath);
		if (out.overflowed)
			continue;
		*bytes = record_wrap(buffer->data, out.at, version_for(call));
		break;
	}
	return rc;
}

void record_buffer_clear(struct record_buffer *buffer)
{
	free(buffer->data);
	*buffer = (struct record_buffer){ 0 };
}
