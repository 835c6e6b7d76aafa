/* SPDX-License-Identifier: BSD-2-Clause */
#include "sdp/candidates.h"

/* These are by RFC 8445, section 5.1.2.1, before the component's number is taken off. */
#define HOST_PRIORITY ((126U << 24 | 65535U << 8) + 256)
#define LAST_PRIORITY ((1U << 8) + 256)

static bool is_of_a_relay(struct span candidate)
{
	while (candidate.length) {
		if (span_is_like(span_word(&candidate), "typ"))
			return span_is_like(span_word(&candidate), "relay");
	}
	return false;
}

bool candidates_keep_line(const struct line *line, enum candidate candidate)
{
	if (!candidate || line->kind <= LINE_BYPASS)
		return false;
	return line->kind != LINE_ICE_CANDIDATE || candidate != CANDIDATE_RELAY ||
	       !is_of_a_relay(line->value);
}

static void put_candidate(struct writer *out, enum candidate candidate, unsigned int component,
			  const struct ip *address, __u16 port)
{
	put_text(out, candidate ? SPAN("a=candidate:latchd ") : SPAN("a=candidate:1 "));
	put_number(out, component);
	put_text(out, SPAN(" UDP "));
	put_number(out, (candidate ? LAST_PRIORITY : HOST_PRIORITY) - component);
	put_text(out, SPAN(" "));
	put_ip(out, address);
	put_text(out, SPAN(" "));
	put_number(out, port);
	if (candidate != CANDIDATE_RELAY) {
		put_line(out, SPAN(" typ host"));
		return;
	}
	put_text(out, SPAN(" typ relay raddr "));
	put_ip(out, address);
	put_text(out, SPAN(" rport "));
	put_number(out, port);
	put_text(out, out->line_end);
}

void candidates_put(struct writer *out, const struct plan *plan, const struct stream *stream,
		    const struct ip *address)
{
	if (stream->ice) {
		put_text(out, SPAN("a=ice-ufrag:"));
		put_line(out, span_of(plan->ice.ufrag));
		put_text(out, SPAN("a=ice-pwd:"));
		put_line(out, span_of(plan->ice.password));
	}
	if (!address || (!stream->ice && !stream->candidate))
		return;
	put_candidate(out, stream->candidate, 1, address, stream->rtp.port);
	if (stream->transport == TRANSPORT_RTP && stream->rtcp.port &&
	    stream->rtcp.port != stream->rtp.port)
		put_candidate(out, stream->candidate, 2, address, stream->rtcp.port);
	if (stream->ice)
		put_line(out, SPAN("a=end-of-candidates"));
}
