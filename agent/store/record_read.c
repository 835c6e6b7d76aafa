/* SPDX-License-Identifier: BSD-2-Clause */
/* Nothing in a record is trusted: whatever this accepts, call/ can work on safely. */
#include "base/cleanup.h"
#include "call/draft.h"
#include "call/keeper.h"
#include "store/record_forms.h"
#include "store/schema.h"

/* Far beyond any real time, and far short of an overflow when a few are added. */
#define TIME_LIMIT (INT64_MAX / 2)

/* Makes a zeroed array with room for the list's items. */
static int make_array(struct bencode list, size_t most, size_t size, void *array, size_t *count)
{
	struct bencode item;

	*count = 0;
	while (bencode_next_item(&list, &item))
		++*count;
	if (*count > most)
		return -EBADMSG;
	*(void **)array = calloc(*count ?: 1, size);
	return *(void **)array ? 0 : -ENOMEM;
}

/* Room to read a description into, before it is copied. */
struct scratch {
	struct stream streams[MAX_STREAMS];
	struct sdes_key keys[MAX_STREAMS][SDES_MAX_KEYS];
	struct fingerprints fingerprints[MAX_STREAMS];
};

/* Reads a stream's fields, those of its kind, and its keys. `stream` holds the defaults. */
static int read_stream(struct bencode value, const struct field *kind, struct stream *stream)
{
	struct bencode list = bencode_get(value, "keys"), item;
	int rc = fields_read(value, stream_fields, stream) ?: fields_read(value, kind, stream);

	while (!rc && bencode_next_item(&list, &item)) {
		if (stream->key_count == SDES_MAX_KEYS)
			return -EBADMSG;

		struct sdes_key *key = &stream->keys[stream->key_count++];

		*key = (struct sdes_key){ 0 };
		rc = fields_read(item, key_fields, key);
	}
	stream->codecs = bencode_string(bencode_get(value, "codecs"));
	if (stream->codecs.length > CODEC_LINES_MAX)
		return -EBADMSG;
	stream->fingerprints->count = 0;
	for (list = bencode_get(value, "fingerprints"); !rc && bencode_next_item(&list, &item);)
		rc = fingerprints_add(stream->fingerprints, bencode_string(item)) ? -EBADMSG : 0;
	if (!stream->fingerprints->count)
		stream->fingerprints = NULL;
	return rc;
}

static int read_description(struct bencode value, bool local,
			    const struct description **description)
{
	struct bencode list = bencode_get(value, "streams"), item;
	struct scratch scratch;
	struct description read = { .streams = scratch.streams };

	if (value.type == BENCODE_NONE)
		return 0;

	int rc = fields_read(value, description_fields, &read);

	for (; !rc && bencode_next_item(&list, &item); read.count++) {
		if (read.count == MAX_STREAMS)
			return -EBADMSG;

		struct stream *stream = &read.streams[read.count];

		*stream = (struct stream){ .state = local ? STREAM_DECLINED : STREAM_OPEN,
					   .keys = scratch.keys[read.count],
					   .fingerprints = &scratch.fingerprints[read.count] };
		rc = read_stream(item, local ? local_stream_fields : remote_stream_fields, stream);
		if (!local)
			stream->ice = !stream->ice_digest ? ICE_NONE : stream->ice ?: ICE_FULL;
	}
	for (size_t i = 0; !rc && i < read.count; i++)
		rc = read.streams[i].bundle < read.count ? 0 : -EBADMSG;
	if (rc)
		return rc;
	*description = description_copy(&read);
	return *description ? 0 : -ENOMEM;
}

static int read_leg(struct bencode value, struct leg *leg)
{
	struct bencode remote = bencode_get(value, "agreed");
	struct bencode list = bencode_get(remote, "streams"), item;
	struct negotiated negotiated[MAX_STREAMS];
	size_t count = 0;
	int rc = fields_read(value, leg_fields, leg);

	rc = rc ?: read_description(remote, false, &leg->remote);
	rc = rc ?: read_description(bencode_get(value, "offered"), false, &leg->pending);
	for (; !rc && leg->remote && bencode_next_item(&list, &item); count++) {
		negotiated[count] = (struct negotiated){ 0 };
		rc = fields_read(item, negotiated_fields, &negotiated[count]);
		if (negotiated[count].carrier >= leg->remote->count)
			return -EBADMSG;
	}
	return rc ?: part_set(&leg->negotiated, negotiated, count * sizeof(*negotiated));
}

static int read_side(struct bencode value, struct side *side)
{
	struct bencode list = bencode_get(value, "streams"), item;
	struct bencode origin = bencode_get(value, "origin");
	struct origin_memory memory = { 0 };
	size_t count;
	int rc = fields_read(value, side_fields, side);

	rc = rc ?: make_array(list, MAX_STREAMS, sizeof(*side->ports), &side->ports, &count);
	rc = rc ?: read_description(value, true, &side->local);
	for (size_t i = 0; !rc && bencode_next_item(&list, &item); i++)
		rc = fields_read(item, side_ports_fields, &side->ports[i]);
	if (!rc && origin.type != BENCODE_NONE)
		rc = fields_read(origin, origin_fields, &memory);
	return rc ?: side_keep_origin(side, &memory);
}

static int read_legs_and_sides(struct bencode body, struct call *call)
{
	struct bencode legs = bencode_get(body, "parties"), sides = bencode_get(body, "legs"), item;
	size_t count;
	int rc = make_array(legs, MAX_LEGS, sizeof(struct leg), &call->legs, &count);

	rc = rc ?: make_array(sides, count, sizeof(struct side), &call->sides, &count);
	while (!rc && bencode_next_item(&legs, &item))
		rc = read_leg(item, &call->legs[call->leg_count++]);
	while (!rc && bencode_next_item(&sides, &item))
		rc = read_side(item, &call->sides[call->side_count++]);
	return rc;
}

static int read_certificate(struct bencode value, struct call *call)
{
	struct certificate certificate = { 0 };

	if (value.type == BENCODE_NONE)
		return 0;
	return fields_read(value, certificate_fields, &certificate)
		       ?: part_set(&call->certificate, &certificate, sizeof(certificate));
}

static int read_flows(struct bencode list, struct record *record)
{
	const struct call *call = &record->call;
	struct bencode item;
	size_t count;
	int rc = make_array(list, 2UL * MAX_STREAMS * call->side_count, sizeof(*record->flows),
			    &record->flows, &count);

	while (!rc && bencode_next_item(&list, &item)) {
		struct record_flow *flow = &record->flows[record->flow_count++];

		rc = fields_read(item, flow_fields, flow);
		if (flow->side >= call->side_count ||
		    flow->index >= side_stream_count(&call->sides[flow->side]) ||
		    !call->sides[flow->side].ports[flow->index].current.port)
			return -EBADMSG;
	}
	return rc;
}

static bool needs_certificate(const struct call *call, const struct leg *leg)
{
	for (size_t i = 0; i < MAX_STREAMS; i++) {
		const struct negotiated *negotiated = leg_negotiated(leg, i);
		const struct stream *local = description_stream(leg_side(call, leg)->local, i);

		if ((negotiated && negotiated->protection == PROTECTION_DTLS) ||
		    (local && (local->keyings & KEYING_DTLS)))
			return true;
	}
	return false;
}

static bool hangs_together(const struct call *call)
{
	for (size_t i = 0; i < call->leg_count; i++) {
		const struct leg *leg = &call->legs[i];

		if (leg->side >= call->side_count || leg->partner >= call->leg_count ||
		    (leg->partner != i && leg_partner(call, leg)->side == leg->side) ||
		    (!call->certificate && needs_certificate(call, leg)))
			return false;
		for (size_t k = 0; k < MAX_SOURCES && leg->sources[k]; k++) {
			if (!leg->remote || source_leg(leg->sources[k]) >= call->leg_count)
				return false;
		}
	}
	for (size_t i = 0; i < call->side_count; i++) {
		if (call->sides[i].holder >= call->leg_count ||
		    call->legs[call->sides[i].holder].side != i)
			return false;
	}
	return call->id[0] && call->leg_count && !strchr(call->recording, '/');
}

/* Release 0.1.0 did not store what kind of stream the relay had passed on. The partner's words
 * tell. */
static void name_local_streams(const struct call *call, const struct side *side)
{
	const struct leg *partner = leg_partner(call, &call->legs[side->holder]);

	for (size_t i = 0; i < side_stream_count(side); i++) {
		struct stream *local = &side->local->streams[i];
		const struct stream *said = description_stream(partner->pending, i)
						    ?: description_stream(partner->remote, i);

		if (said && local->state == STREAM_OPEN && !local->protocol[0]) {
			stream_set_names(local, span_of(said->type), span_of(said->protocol));
			local->transport = said->transport;
		}
	}
}

static bool is_a_time(__s64 time)
{
	return time > -TIME_LIMIT && time < TIME_LIMIT;
}

/* Two hosts' wall clocks may disagree, but what has happened is not past `latest`. */
static bool carry_over(__s64 *time, __s64 shift, __s64 latest)
{
	if (*time && (__builtin_add_overflow(*time, shift, time) || !is_a_time(*time)))
		return false;
	if (*time > latest)
		*time = latest;
	return true;
}

/* The table's clock has nothing before this host's boot. */
static bool carry_flow_time_over(__u64 *time, __s64 shift, __s64 latest)
{
	__s64 carried = (__s64)*time;
	bool fits = carry_over(&carried, shift, latest);

	*time = carried > 0 ? carried : 0;
	return fits;
}

static int carry_times_over(struct bencode body, struct record *record)
{
	struct call *call = &record->call;
	struct record_clock then = { 0 }, here = record_clock_now();
	__s64 now = (__s64)clock_coarse();

	if (fields_read(body, clock_fields, &then) || !is_a_time(then.epoch))
		return -EBADMSG;

	bool same_boot = here.boot[0] && strcmp(here.boot, then.boot) == 0;
	__s64 shift = same_boot ? 0 : then.epoch - here.epoch;
	bool fit = carry_over(&call->created, shift, now) &&
		   carry_over(&call->signalled, shift, now) &&
		   carry_over(&call->answered, shift, now) &&
		   carry_over(&call->ended, shift, now) &&
		   carry_over(&call->lingers, shift, TIME_LIMIT);

	for (size_t i = 0; fit && i < record->flow_count; i++) {
		struct saved_flow *memory = &record->flows[i].memory;

		fit = carry_flow_time_over(&memory->exchange.time, shift, now) &&
		      carry_flow_time_over(&memory->relatch.exchanged, shift, now) &&
		      carry_flow_time_over(&memory->relatch.barred_until, shift, TIME_LIMIT);
	}
	return fit ? 0 : -EBADMSG;
}

int record_read(struct span bytes, struct record *record, struct error *err)
{
	auto_fini(unwrapped_clear) struct unwrapped unwrapped = { 0 };
	struct call *call = &record->call;

	*record = (struct record){ 0 };

	int rc = record_unwrap(bytes, &unwrapped, err);
	struct bencode body = unwrapped.body;

	if (rc)
		return rc;
	record->size = unwrapped.size;
	rc = fields_read(body, call_fields, call)
		     ?: fields_read(body, label_fields, &record->label);
	rc = rc ?: read_legs_and_sides(body, call);
	rc = rc ?: read_certificate(bencode_get(body, "certificate"), call);
	rc = rc ?: read_flows(bencode_get(body, "flows"), record);
	rc = rc ?: carry_times_over(body, record);
	if (rc == -ENOMEM)
		return error_no_memory(err);
	if (rc || !hangs_together(call))
		return error_set(err, -EBADMSG, "it is damaged: what it holds is not a call");
	for (struct side *side = call->sides; side < call->sides + call->side_count; side++) {
		name_local_streams(call, side);
		side->local = description_share(side->local);
	}
	return 0;
}

void record_clear(struct record *record)
{
	call_clear(&record->call);
	free(record->flows);
	*record = (struct record){ 0 };
}
