/* SPDX-License-Identifier: BSD-2-Clause */
/* Nothing in a record is trusted: whatever this accepts, call/ can work on safely. */
#include <zlib.h>

#include "base/cleanup.h"
#include "call/keeper.h"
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

static int read_stream(struct bencode value, struct stream *stream, size_t count)
{
	struct bencode list = bencode_get(value, "keys"), item;
	int rc = fields_read(value, stream_fields, stream);

	while (!rc && bencode_next_item(&list, &item)) {
		if (stream->key_count == SDES_MAX_KEYS)
			return -EBADMSG;

		struct sdes_key *key = &stream->keys[stream->key_count++];

		*key = (struct sdes_key){ 0 };
		rc = fields_read(item, key_fields, key);
	}
	return rc ?: stream->bundle < count && stream->carrier < count ? 0 : -EBADMSG;
}

static int read_media(struct bencode value, struct media **media)
{
	struct bencode list = bencode_get(value, "streams"), item;
	struct sdes_key keys[MAX_STREAMS][SDES_MAX_KEYS];
	auto_free struct stream *streams = NULL;
	struct media header = { 0 };
	size_t count = 0;

	if (value.type == BENCODE_NONE)
		return 0;

	int rc = fields_read(value, media_fields, &header)
			 ?: make_array(list, MAX_STREAMS, sizeof(*streams), &streams, &count);

	for (size_t i = 0; !rc && bencode_next_item(&list, &item); i++) {
		streams[i].keys = keys[i];
		rc = read_stream(item, &streams[i], count);
	}
	if (rc)
		return rc;
	*media = media_pack(&header, streams, count);
	return *media ? 0 : -ENOMEM;
}

static int read_parties(struct bencode list, struct call *call)
{
	struct bencode item;
	size_t count;
	int rc = make_array(list, MAX_PARTIES, sizeof(struct party), &call->parties, &count);

	while (!rc && bencode_next_item(&list, &item)) {
		struct party *party = &call->parties[call->party_count++];

		rc = fields_read(item, party_fields, party);
		rc = rc ?: read_media(bencode_get(item, "agreed"), &party->agreed);
		rc = rc ?: read_media(bencode_get(item, "offered"), &party->offered);
	}
	return rc;
}

static int read_leg(struct bencode value, struct leg *leg)
{
	struct bencode list = bencode_get(value, "streams"), item;
	struct bencode origin = bencode_get(value, "origin");
	size_t count = 0;
	int rc = fields_read(value, leg_fields, leg)
			 ?: make_array(list, MAX_STREAMS, sizeof(*leg->streams), &leg->streams,
				       &count);

	while (!rc && bencode_next_item(&list, &item)) {
		struct leg_stream *stream = &leg->streams[leg->stream_count++];

		rc = fields_read(item, leg_stream_fields, stream);
		if (stream->carrier >= count)
			return -EBADMSG;
	}
	if (rc || origin.type == BENCODE_NONE)
		return rc;
	leg->origin = calloc(1, sizeof(*leg->origin));
	return leg->origin ? fields_read(origin, origin_fields, leg->origin) : -ENOMEM;
}

static int read_legs(struct bencode list, struct call *call)
{
	struct bencode item;
	size_t count;
	int rc = make_array(list, call->party_count, sizeof(struct leg), &call->legs, &count);

	while (!rc && bencode_next_item(&list, &item))
		rc = read_leg(item, &call->legs[call->leg_count++]);
	return rc;
}

static int read_flows(struct bencode list, struct record *record)
{
	const struct call *call = &record->call;
	struct bencode item;
	size_t count;
	int rc = make_array(list, 2UL * MAX_STREAMS * call->leg_count, sizeof(*record->flows),
			    &record->flows, &count);

	while (!rc && bencode_next_item(&list, &item)) {
		struct record_flow *flow = &record->flows[record->flow_count++];

		rc = fields_read(item, flow_fields, flow);
		if (flow->leg >= call->leg_count ||
		    flow->index >= call->legs[flow->leg].stream_count ||
		    !call->legs[flow->leg].streams[flow->index].ports.port)
			return -EBADMSG;
	}
	return rc;
}

static bool hangs_together(const struct call *call)
{
	for (size_t i = 0; i < call->party_count; i++) {
		const struct party *party = &call->parties[i];

		if (party->leg >= call->leg_count || party->peer >= call->party_count ||
		    party_peer(call, party)->leg == party->leg)
			return false;
	}
	for (size_t i = 0; i < call->leg_count; i++) {
		if (call->legs[i].party >= call->party_count ||
		    call->parties[call->legs[i].party].leg != i)
			return false;
	}
	return call->id[0] && call->party_count;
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
		struct flow_memory *memory = &record->flows[i].memory;

		fit = carry_flow_time_over(&memory->exchange.time, shift, now) &&
		      carry_flow_time_over(&memory->terms.exchanged, shift, now) &&
		      carry_flow_time_over(&memory->terms.barred_until, shift, TIME_LIMIT);
	}
	return fit ? 0 : -EBADMSG;
}

static bool take_hex(struct span *line, unsigned long *number)
{
	char digits[9];
	char *end;

	if (span_copy(digits, sizeof(digits), span_word(line)))
		return false;
	*number = strtoul(digits, &end, 16);
	return end == digits + 8;
}

/* What follows the dictionary is left over from a longer record that this one overwrote. */
static int unwrap(struct span bytes, struct bencode *body, struct error *err)
{
	struct span line = span_cut(&bytes, '\n');
	unsigned long length, checksum;
	uint64_t version;

	if (!span_is(span_word(&line), RECORD_MAGIC) ||
	    span_to_number(span_word(&line), UINT32_MAX, &version))
		return error_set(err, -EBADMSG, "it does not begin as a call's record does");
	if (version != RECORD_VERSION)
		return error_set(err, -EPROTO,
				 "it is of version %u, and this latchd reads version %d",
				 (unsigned int)version, RECORD_VERSION);
	if (!take_hex(&line, &length) || !take_hex(&line, &checksum) || length > bytes.length)
		return error_set(err, -EBADMSG, "it is damaged: cut short");

	bytes.length = length;
	if (crc32_z(0, (const Bytef *)bytes.data, length) != checksum ||
	    bencode_parse(&bytes, body))
		return error_set(err, -EBADMSG, "it is damaged: the checksum does not match");
	return 0;
}

int record_read(struct span bytes, struct record *record, struct error *err)
{
	struct call *call = &record->call;
	struct bencode body;

	*record = (struct record){ 0 };

	int rc = unwrap(bytes, &body, err);

	if (rc)
		return rc;
	rc = fields_read(body, call_fields, call)
		     ?: fields_read(body, label_fields, &record->label);
	rc = rc ?: read_parties(bencode_get(body, "parties"), call);
	rc = rc ?: read_legs(bencode_get(body, "legs"), call);
	rc = rc ?: read_flows(bencode_get(body, "flows"), record);
	rc = rc ?: carry_times_over(body, record);
	if (rc == -ENOMEM)
		return error_no_memory(err);
	if (rc || !hangs_together(call))
		return error_set(err, -EBADMSG, "it is damaged: what it holds is not a call");
	return 0;
}

void record_clear(struct record *record)
{
	call_clear(&record->call);
	free(record->flows);
	*record = (struct record){ 0 };
}
