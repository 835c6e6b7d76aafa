/* SPDX-License-Identifier: BSD-2-Clause */
/* capture: a call's packets, as pcap. */
#include <fcntl.h>
#include <openssl/evp.h>

/* libpcap's header declares classic BPF under names that the kernel's uses too. */
#define PCAP_DONT_INCLUDE_PCAP_BPF_H
#include <pcap/dlt.h>
#include <pcap/pcap.h>

#include "base/datagram.h"
#include "commands.h"
#include "event.h"

#define PAYLOAD_ROOM (EVENT_PAYLOAD_MAX + 3) /* base64 is decoded by threes */
#define MILLION	     1000000

DEFINE_CLEANUP(pcap_t, pcap_close)
DEFINE_CLEANUP(pcap_dumper_t, pcap_dump_close)

struct capture {
	const char *path;
	pcap_dumper_t *file;
	json_int_t packets;
	json_int_t dropped; /* of those, by the relay */
	json_int_t missed;  /* never got here */
};

static int open_file(const char *path, pcap_dumper_t **dumper, struct error *err)
{
	auto_with(pcap_close) pcap_t *format = pcap_open_dead(DLT_RAW, UINT16_MAX);
	/* It holds a conversation, so it is for its owner alone. */
	int fd = strcmp(path, "-") != 0 ? open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600)
					: dup(STDOUT_FILENO);
	FILE *file = fd < 0 ? NULL : fdopen(fd, "wb");

	if (!file)
		return error_set(err, -EIO, "%s: cannot write there: %m", path);
	*dumper = format ? pcap_dump_fopen(format, file) : NULL;
	return *dumper ? 0 : error_no_memory(err);
}

static int write_packet(struct capture *capture, const json_t *event, struct error *err)
{
	struct span data = api_span(json_object_get(event, "data"));
	json_int_t time = json_integer_value(json_object_get(event, "time_us"));
	struct datagram datagram = { .ttl = (__u8)number_at(event, "ttl"),
				     .length = (__u16)number_at(event, "length") };
	__u8 payload[PAYLOAD_ROOM], packet[DATAGRAM_HEADERS_MAX + PAYLOAD_ROOM];
	struct pcap_pkthdr header = { .ts = { time / MILLION, time % MILLION } };
	int copied = -1;

	if (data.data && data.length / 4 * 3 <= sizeof(payload))
		copied = EVP_DecodeBlock(payload, (const __u8 *)data.data, (int)data.length);
	if (copied < 0 || endpoint_parse(span_of(text_at(event, "source")), &datagram.source) ||
	    endpoint_parse(span_of(text_at(event, "local")), &datagram.destination))
		return error_set(err, -EIO, "latchd sent a packet that latchctl cannot read");
	for (size_t end = data.length; copied && data.data[end - 1] == '='; end--)
		copied--;

	datagram.payload = (struct span){ (const char *)payload, (size_t)copied };
	header.len = header.caplen = datagram_build(&datagram, packet);
	header.caplen += datagram.payload.length;
	header.len += datagram.length;
	pcap_dump((__u8 *)capture->file, &header, packet);
	capture->packets++;
	capture->dropped += text_at(event, "dropped") != NULL;
	return 0;
}

static int flush(const struct capture *capture, struct error *err)
{
	if (!pcap_dump_flush(capture->file) && !ferror(pcap_dump_file(capture->file)))
		return 0;
	return error_set(err, errno == EPIPE ? -EPIPE : -EIO, "%s: cannot write: %m",
			 capture->path);
}

static int record(struct client *client, struct capture *capture, uint64_t limit, struct error *err)
{
	int rc = 0;

	while (!rc && (uint64_t)capture->packets < limit) {
		auto_json json_t *event = NULL;

		if (!client_has_event(client))
			rc = flush(capture, err);
		if (!rc)
			rc = client_next_event(client, &event, err);
		if (!event || text_is(event, "event", "capture_ended"))
			break;
		if (text_is(event, "event", "lost"))
			capture->missed += (json_int_t)number_at(event, "count");
		else if (text_is(event, "event", "packet"))
			rc = write_packet(capture, event, err);
	}
	if (!rc)
		rc = flush(capture, err);
	return rc == -EPIPE ? 0 : rc; /* Wireshark was closed */
}

static void report(const struct capture *capture)
{
	auto_json json_t *counts = json_pack("{sI sI sI}", "packets", capture->packets, "dropped",
					     capture->dropped, "missed", capture->missed);

	if (strcmp(capture->path, "-") != 0 && output_as_json(counts))
		return;
	fprintf(stderr, "%lld packet%s captured, of which the relay refused or withheld %lld\n",
		capture->packets, plural((double)capture->packets), capture->dropped);
	if (capture->missed)
		fprintf(stderr, "%lld more were missed, as the output was not read in time\n",
			capture->missed);
}

int capture_main(struct client *client, const struct arguments *arguments, struct error *err)
{
	struct capture capture = { .path = arguments->options[OPTION_WRITE] };
	auto_with(pcap_dump_close) pcap_dumper_t *file = NULL;
	auto_json json_t *started = NULL;
	uint64_t limit = UINT64_MAX;
	int rc = arguments_number(arguments, OPTION_COUNT, UINT32_MAX, &limit, err);

	if (!strcmp(capture.path, "-") && isatty(STDOUT_FILENO))
		return usage_error(
			err, "-w -: will not write pcap to a terminal; pipe it, or name a file");
	client_catch_signals();
	/* The request comes first, so that a mistyped call-id empties no earlier capture. */
	if (!rc)
		rc = client_request_call(client, "capture", arguments->operand, &started, err);
	if (!rc)
		rc = open_file(capture.path, &file, err);
	if (rc)
		return rc;
	capture.file = file;
	fprintf(stderr, "capturing %s; Ctrl-C stops\n", text_or(started, "call_id", "-"));
	rc = record(client, &capture, limit, err);
	report(&capture);
	return rc;
}
