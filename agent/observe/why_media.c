/* SPDX-License-Identifier: BSD-2-Clause */
/* The part of a diagnosis about what the packets hold, and whether the other party can use it. */
#include <stdio.h>

#include "observe/media.h"
#include "observe/why_internal.h"

#define CODECS_NAMED 4

struct codec_list {
	char text[CODECS_NAMED * (sizeof(struct codec_text) + 2) + sizeof(" and more")];
};

static struct codec_list list_codecs(const struct stream *stream)
{
	struct codec_list list = { "no codec" };
	size_t count = 0, used = 0;

	for (int type = 0; type < PAYLOAD_TYPES && count <= CODECS_NAMED; type++) {
		struct codec codec = stream_codec(stream, type);

		if (!stream_lists(stream, type) || codec_is_supplement(codec))
			continue;
		if (count++ == CODECS_NAMED)
			snprintf(list.text + used, sizeof(list.text) - used, " and more");
		else
			used += snprintf(list.text + used, sizeof(list.text) - used, "%s%s",
					 used ? ", " : "", codec_string(codec));
	}
	return list;
}

static const char *keyed_by(const struct stream *stream)
{
	if (stream->keyings & KEYING_DTLS)
		return " with a=fingerprint";
	return stream->keyings ? " with a=crypto" : "";
}

static void explain_fault(struct inquiry *inquiry)
{
	const struct call_flow *flow = inquiry->flow;
	const struct stream *own = flow->stream, *far = media_far_stream(inquiry->call, flow);
	enum media_fault fault = media_fault(inquiry->call, flow, &inquiry->report);
	bool sending = call_flow_should_send(inquiry->call, flow);

	if (fault == MEDIA_PROTECTION_DIFFERS) {
		why_say(inquiry,
			"Its SDP says %s%s, and the other party's %s%s, so neither can read the "
			"other's packets. Set both alike%s.",
			own->protocol, keyed_by(own), far->protocol, keyed_by(far),
			why_remedy(inquiry, REMEDY_CONVERT));
		why_find(inquiry, FINDING_SRTP_MISMATCH);
	} else if (fault == MEDIA_NO_COMMON_CODEC) {
		why_say(inquiry,
			"The parties have no codec in common: it lists %s, and the other party %s. "
			"The relay does not transcode.",
			list_codecs(own).text, list_codecs(far).text);
		why_find(inquiry, FINDING_NO_COMMON_CODEC);
	} else if (fault == MEDIA_EMPTY && sending) {
		why_say(inquiry, "Its RTP has no payload: the packets are bare headers, as "
				 "keep-alives are.");
		why_find(inquiry, FINDING_EMPTY_PAYLOAD);
	} else if (fault == MEDIA_UNLISTED_TYPE && sending) {
		why_say(inquiry,
			"It sends payload type %u, which was not negotiated. The other party lists "
			"%s, and will discard it.",
			inquiry->report.payload.type, list_codecs(far).text);
		why_find(inquiry, FINDING_WRONG_PAYLOAD_TYPE);
	}
}

static void describe(struct inquiry *inquiry)
{
	static const char *const protections[] = {
		[PROTECTION_NONE] = "plain RTP",
		[PROTECTION_END_TO_END] = "SRTP from end to end, which the relay does not decrypt",
		[PROTECTION_SDES] = "SRTP by SDES, which ends at the relay",
		[PROTECTION_DTLS] = "SRTP by DTLS, which ends at the relay",
	};
	const struct call_flow *flow = inquiry->flow;
	const char *protection =
		protections[flow_protection(inquiry->observer->datapath, flow->id).mode];
	struct codec codec;

	/* That protocol keeps the SDP from the relay. */
	if (flow->stream->mux == RTCP_UNKNOWN)
		protection = "RTP or SRTP; the relay does not see the SDPs, or whether they agree";
	if (media_codec(inquiry->call, flow, &inquiry->report, &codec))
		why_say(inquiry, "Its codec is %s, in %s.", codec_string(codec), protection);
	else
		why_say(inquiry, "Its media is %s.", protection);
}

void why_media(struct inquiry *inquiry)
{
	if (!inquiry->flow->negotiated || !flow_carries_rtp(inquiry->flow))
		return;
	if (inquiry->why)
		describe(inquiry);
	explain_fault(inquiry);
}
