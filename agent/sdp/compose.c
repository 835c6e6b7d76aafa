/* SPDX-License-Identifier: BSD-2-Clause */
#include "sdp/compose.h"

#include "base/ip.h"
#include "sdp/line.h"

static void put_type(struct writer *out, __u8 left[PAYLOAD_TYPES / 8], unsigned int type)
{
	if (!(left[type / 8] >> type % 8 & 1))
		return;
	left[type / 8] &= ~(1 << type % 8);
	put_text(out, SPAN(" "));
	put_number(out, type);
}

static void put_stream(struct writer *out, const struct stream *stream, size_t label,
		       enum direction direction)
{
	struct span codecs = stream->codecs;
	__u8 left[PAYLOAD_TYPES / 8];

	memcpy(left, stream->payload_types, sizeof(left));
	put_text(out, SPAN("m="));
	put_text(out, span_of(stream->type[0] ? stream->type : "audio"));
	put_text(out, SPAN(" "));
	put_number(out, stream->rtp.port);
	put_text(out, SPAN(" RTP/AVP"));
	/* The clocks are in the party's order of preference. Without an SDP, they are all there is.
	 */
	for (size_t i = 0; i < FLOW_CLOCKS && stream->clocks[i]; i++) {
		unsigned int type = stream->clocks[i] >> 24 & 0x7f;

		left[type / 8] |= (~stream->payload_types[type / 8] & 1 << type % 8);
		put_type(out, left, type);
	}
	for (unsigned int type = 0; type < PAYLOAD_TYPES; type++)
		put_type(out, left, type);
	put_text(out, SPAN("\r\nc="));
	put_address(out, ip_family(&stream->rtp.ip), &stream->rtp.ip);
	put_text(out, out->line_end);
	while (codecs.length)
		put_line(out, span_cut(&codecs, '\n'));
	put_text(out, SPAN("a=label:"));
	put_number(out, label);
	put_text(out, SPAN("\r\na="));
	put_line(out, span_of(direction_words[direction]));
}

size_t sdp_compose(const struct description *description, enum direction direction, char *buffer,
		   size_t size)
{
	const struct ip *address = &description->streams[0].rtp.ip;
	struct writer out = { .size = size, .line_end = SPAN("\r\n") };

	out.data = buffer;
	put_text(&out, SPAN("v=0\r\no=- "));
	/* A later SDP for the same ports is a later version of the same session. */
	put_number(&out, description->streams[0].rtp.port);
	put_text(&out, SPAN(" "));
	put_number(&out, clock_read(CLOCK_REALTIME) / MILLISECOND);
	put_text(&out, SPAN(" "));
	put_address(&out, ip_family(address), address);
	put_text(&out, SPAN("\r\ns=latchd\r\nt=0 0\r\n"));
	for (size_t i = 0; i < description->count; i++)
		put_stream(&out, &description->streams[i], i + 1, direction);
	return out.length;
}
