/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/hep.h"

#include <stdarg.h>
#include <stdio.h>

#include "observe/rtcp.h"

enum chunk {
	CHUNK_FAMILY = 1,
	CHUNK_PROTOCOL = 2,
	CHUNK_SOURCE_IPV4 = 3,
	CHUNK_DESTINATION_IPV4 = 4,
	CHUNK_SOURCE_IPV6 = 5,
	CHUNK_DESTINATION_IPV6 = 6,
	CHUNK_SOURCE_PORT = 7,
	CHUNK_DESTINATION_PORT = 8,
	CHUNK_SECONDS = 9,
	CHUNK_MICROSECONDS = 10,
	CHUNK_PAYLOAD_TYPE = 11,
	CHUNK_AGENT = 12,
	CHUNK_PAYLOAD = 15,
	CHUNK_CORRELATION = 17,
};

#define PAYLOAD_RTCP_JSON 5
#define HEAD_SIZE	  6 /* of the packet, and of a chunk; each ends with the length */

struct writer {
	char *packet;
	size_t length;
	bool full;
};

static void put(struct writer *out, const void *bytes, size_t length)
{
	out->full |= length > HEP_MAX - out->length;
	if (out->full)
		return;
	memcpy(out->packet + out->length, bytes, length);
	out->length += length;
}

__attribute__((format(printf, 2, 3))) static void put_text(struct writer *out, const char *format,
							   ...)
{
	char text[256];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	put(out, text, strlen(text));
}

/* Fills in the length of the packet or chunk that began at `start`. */
static void end_part(struct writer *out, size_t start)
{
	__u16 length = htons(out->length - start);

	if (!out->full)
		memcpy(out->packet + start + HEAD_SIZE - sizeof(length), &length, sizeof(length));
}

static void put_chunk(struct writer *out, enum chunk type, const void *value, size_t length)
{
	const __u16 head[] = { 0, htons(type), htons(HEAD_SIZE + length) };

	put(out, head, sizeof(head));
	put(out, value, length);
}

static void put_number(struct writer *out, enum chunk type, __u32 number, size_t size)
{
	__u32 word = htonl(number);

	put_chunk(out, type, (const char *)&word + sizeof(word) - size, size);
}

static void put_addresses(struct writer *out, const struct ip *source, const struct ip *destination)
{
	if (ip_is_v4(source)) {
		put_chunk(out, CHUNK_SOURCE_IPV4, &source->words[3], 4);
		put_chunk(out, CHUNK_DESTINATION_IPV4, &destination->words[3], 4);
	} else {
		put_chunk(out, CHUNK_SOURCE_IPV6, source, sizeof(*source));
		put_chunk(out, CHUNK_DESTINATION_IPV6, destination, sizeof(*destination));
	}
}

/* Homer's name for the fraction of the NTP time says microseconds, but the value is the wire's. */
static void put_report(struct writer *out, const struct rtcp *rtcp)
{
	const struct rtcp_sender *sender = &rtcp->sender;

	if (rtcp->type == RTCP_SENDER_REPORT)
		put_text(
			out,
			"\"sender_information\":{\"ntp_timestamp_sec\":%u,\"ntp_timestamp_usec\":%u,"
			"\"octets\":%u,\"rtp_timestamp\":%u, \"packets\":%u},",
			sender->ntp_seconds, sender->ntp_fraction, sender->octets,
			sender->timestamp, sender->packets);
	put_text(out, "\"ssrc\":%u,\"type\":%u,\"report_count\":%zu,\"report_blocks\":[",
		 rtcp->ssrc, rtcp->type, rtcp->block_count);
	for (size_t i = 0; i < rtcp->block_count; i++) {
		const struct rtcp_block *block = &rtcp->blocks[i];

		/* Duplicates make the loss negative, which unsigned would read as 16 million. */
		put_text(out,
			 "%s{\"source_ssrc\":%u,\"highest_seq_no\":%u,\"fraction_lost\":%u,"
			 "\"ia_jitter\":%u,\"packets_lost\":%d,\"lsr\":%u,\"dlsr\":%u}",
			 i ? "," : "", block->ssrc, block->highest, block->fraction_lost,
			 block->jitter, block->lost > 0 ? block->lost : 0, block->echo,
			 block->held);
	}
	put_text(out, "]");
}

static void put_string(struct writer *out, struct span text)
{
	put(out, "\"", 1);
	for (size_t i = 0; i < text.length; i++) {
		unsigned char byte = text.data[i];

		if (byte == '"' || byte == '\\')
			put(out, "\\", 1);
		put(out, byte >= ' ' && byte <= '~' ? &text.data[i] : "_", 1);
	}
	put(out, "\"", 1);
}

static void put_items(struct writer *out, const struct rtcp *rtcp)
{
	put_text(out, "%s\"sdes_report_count\":%u,\"sdes_information\": [ ", rtcp->type ? "," : "",
		 rtcp->chunk_count);
	for (size_t i = 0; i < rtcp->item_count; i++) {
		put_text(out, "%s{\"sdes_chunk_ssrc\":%u,\"type\":%u,\"text\":", i ? "," : "",
			 rtcp->items[i].ssrc, rtcp->items[i].type);
		put_string(out, rtcp->items[i].text);
		put_text(out, "}");
	}
	put_text(out, "]");
}

size_t hep_encode(const struct hep_report *report, char packet[HEP_MAX])
{
	struct writer out = { .packet = packet };
	struct rtcp rtcp;
	size_t payload;

	if (rtcp_parse(report->rtcp, report->copied, report->length, &rtcp) < 0 ||
	    (!rtcp.type && !rtcp.item_count))
		return 0;

	put(&out, "HEP3\0", HEAD_SIZE);
	put_number(&out, CHUNK_FAMILY, ip_family(&report->source.ip), 1);
	put_number(&out, CHUNK_PROTOCOL, IPPROTO_UDP, 1);
	put_number(&out, CHUNK_SOURCE_PORT, report->source.port, 2);
	put_number(&out, CHUNK_DESTINATION_PORT, report->destination.port, 2);
	put_number(&out, CHUNK_SECONDS, report->time / SECOND, 4);
	put_number(&out, CHUNK_MICROSECONDS, report->time % SECOND / MICROSECOND, 4);
	put_number(&out, CHUNK_PAYLOAD_TYPE, PAYLOAD_RTCP_JSON, 1);
	put_number(&out, CHUNK_AGENT, report->agent, 4);
	put_addresses(&out, &report->source.ip, &report->destination.ip);
	put_chunk(&out, CHUNK_CORRELATION, report->call_id.data, report->call_id.length);

	payload = out.length;
	put_chunk(&out, CHUNK_PAYLOAD, "{ ", 2);
	if (rtcp.type)
		put_report(&out, &rtcp);
	if (rtcp.item_count)
		put_items(&out, &rtcp);
	put_text(&out, " }");
	end_part(&out, payload);
	end_part(&out, 0);
	return out.full ? 0 : out.length;
}
