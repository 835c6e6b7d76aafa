/* SPDX-License-Identifier: BSD-2-Clause */
#include "copy/recording.h"

#include <jansson.h>

#include "base/cleanup.h"
#include "base/text.h"
#include "copy/pcap.h"
#include "sdp/compose.h"

/* A call of G.711 fills this in 0.7 s. */
#define CHUNK_SIZE 16384
#define SAP_PORT   9875

struct recording {
	struct writer_thread *writer;
	struct recording_files *files;
	__u8 *chunk;
	size_t length, packets;
	char name[];
};

struct recording *recording_begin(struct writer_thread *writer, const struct call *call)
{
	size_t size = strlen(call->recording) + 1;
	auto_free struct recording *recording = calloc(1, sizeof(*recording) + size);

	if (!recording)
		return NULL;
	recording->writer = writer;
	recording->files = writer_begin(call->recording);
	memcpy(recording->name, call->recording, size);
	return recording->files ? take_ptr(recording) : NULL;
}

bool recording_is_of(const struct recording *recording, const struct call *call)
{
	return strcmp(recording->name, call->recording) == 0;
}

int recording_flush(struct recording *recording)
{
	if (recording->chunk)
		writer_append(recording->writer, recording->files, take_ptr(recording->chunk),
			      recording->length, recording->packets);
	recording->length = recording->packets = 0;
	return writer_failure(recording->files);
}

static bool put(struct recording *recording, __s64 time, const struct datagram *datagram)
{
	if (recording->length + PCAP_RECORD_MAX(datagram->payload.length) > CHUNK_SIZE)
		recording_flush(recording);
	recording->chunk = recording->chunk ?: malloc(CHUNK_SIZE);
	if (!recording->chunk)
		return false;
	recording->length +=
		pcap_put(recording->chunk + recording->length, call_wall_time(time), datagram);
	recording->packets++;
	return true;
}

static struct endpoint local_of(const struct call_flow *flow)
{
	return (struct endpoint){ .ip = flow->ports->local,
				  .port = flow->ports->port + flow->component };
}

bool recording_add(struct recording *recording, const struct call_flow *flow,
		   const struct flow_event *event, const __u8 *payload)
{
	return put(recording, (__s64)event->time,
		   &(struct datagram){ .source = event->source,
				       .destination = local_of(flow),
				       .ttl = event->ttl,
				       .length = event->length,
				       .payload = { (const char *)payload, event->copied } });
}

/* A reader knows RTP and its codecs only from an SDP, so the file announces one (RFC 2974). */
static void announce(struct recording *recording, const struct call *call,
		     const struct call_flow *flow)
{
	static const char head[] = "\x20\0\0\0\0\0\0\0application/sdp";
	struct endpoint from = { .ip = flow->ports->local, .port = SAP_PORT };
	struct stream stream = *call_stream_as_sent(call, flow->leg, flow->index);
	char packet[sizeof(head) + SDP_COMPOSED_SIZE(1)];

	stream.rtp = local_of(flow);
	memcpy(packet, head, sizeof(head));

	size_t length =
		sizeof(head) + sdp_compose(&(struct description){ .count = 1, .streams = &stream },
					   DIRECTION_RECVONLY, packet + sizeof(head),
					   sizeof(packet) - sizeof(head));

	put(recording, (__s64)clock_precise(),
	    &(struct datagram){ .source = from,
				.destination = from,
				.ttl = 1,
				.length = length,
				.payload = { packet, length } });
}

static json_t *text_of(const char *bytes)
{
	size_t size = TEXT_ESCAPED_SIZE(strlen(bytes));
	auto_free char *escaped = malloc(size);

	return escaped ? json_stringn_nocheck(escaped, text_escape(escaped, size, span_of(bytes)))
		       : NULL;
}

static char *metadata_of(const struct recording *recording, const struct call *call,
			 const char *state)
{
	json_t *streams = json_array();

	call_for_each_flow(call, flow) {
		struct endpoint local = local_of(&flow);

		if (flow.component == COMPONENT_RTP && flow.negotiated &&
		    !leg_is_subscriber(flow.leg))
			json_array_append_new(
				streams,
				json_pack("{so so ss so ss sb}", "tag", text_of(flow.leg->name),
					  "label", text_of(flow.leg->label), "role",
					  flow.leg->caller ? "caller" : "callee", "type",
					  text_of(flow.stream->type), "destination",
					  endpoint_string(&local), "encrypted",
					  flow.stream->secure && !flow.side->local->converted));
	}

	json_t *metadata =
		json_pack("{si so so so ss sI sI so}", "version", 1, "call_id", text_of(call->id),
			  "pcap", json_sprintf("pcaps/%s.pcap", recording->name), "metadata",
			  text_of(call->recording_note), "state", state, "created",
			  (json_int_t)(call_wall_time(call->created) / (__s64)SECOND), "updated",
			  (json_int_t)(call_wall_time((__s64)clock_coarse()) / (__s64)SECOND),
			  "streams", streams);
	size_t length = json_dumpb(metadata, NULL, 0, JSON_INDENT(2));
	char *text = length ? calloc(1, length + 2) : NULL;

	if (text)
		text[json_dumpb(metadata, text, length, JSON_INDENT(2))] = '\n';
	json_decref(metadata);
	return text;
}

void recording_describe(struct recording *recording, const struct call *call)
{
	call_for_each_flow(call, flow) {
		if (flow.component == COMPONENT_RTP && flow.negotiated &&
		    leg_is_joined(call, flow.leg) && flow.stream->transport == TRANSPORT_RTP)
			announce(recording, call, &flow);
	}
	recording_flush(recording);
	writer_describe(recording->writer, recording->files,
			metadata_of(recording, call, "recording"));
}

void recording_end(struct recording *recording, const struct call *call, const char *state)
{
	recording_flush(recording);
	writer_end(recording->writer, recording->files, metadata_of(recording, call, state),
		   metadata_of(recording, call, "failed"));
	free(recording);
}
