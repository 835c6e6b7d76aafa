/* SPDX-License-Identifier: BSD-2-Clause */
#include "observe/media.h"

#include "call/profile.h"
#include "meter.h"
#include "observe/internal.h"

/* Lower payload types mean the same in every SDP (RFC 3551, section 6). */
#define FIRST_UNASSIGNED_TYPE 35

const struct stream *media_far_stream(const struct call *call, const struct call_flow *flow)
{
	const struct leg *other = leg_joined_to(call, flow->leg).leg;

	if (!flow->negotiated || !other || !leg_negotiated(other, flow->index))
		return NULL;
	return description_stream(other->remote, flow->index);
}

/* A party that was given by bare addresses has listed nothing, and may take anything. */
static bool lists_types(const struct stream *stream)
{
	static const __u8 none[sizeof(stream->payload_types)];

	return stream && memcmp(stream->payload_types, none, sizeof(none)) != 0;
}

static bool insists_on_srtp(const struct stream *stream)
{
	return profile_parse(span_of(stream->protocol)) & PROFILE_SECURE;
}

/* Keys under RTP/AVP are an offer that may be passed over (RFC 8643), so they prove nothing. */
static bool protection_differs(const struct call *call, const struct call_flow *flow,
			       const struct stream *far)
{
	struct joined to = leg_joined_to(call, flow->leg);
	const struct stream *own = flow->stream;

	if (flow->side->local->converted || leg_side(to.call, to.leg)->local->converted ||
	    flow->negotiated->protection || to.leg->negotiated[flow->index].protection)
		return false;
	return (own->secure != far->secure ||
		(own->keyings && far->keyings && !(own->keyings & far->keyings))) &&
	       (insists_on_srtp(own) || insists_on_srtp(far));
}

/* Where a name is not known, the payload type has to stand for it. */
static bool takes_codec(const struct stream *stream, struct codec codec)
{
	if (stream_lists(stream, codec.type) &&
	    (codec.type < FIRST_UNASSIGNED_TYPE || !codec.number ||
	     !stream_codec(stream, codec.type).number))
		return true;
	for (size_t i = 0; codec.number && i < FLOW_CLOCKS && stream->clocks[i]; i++) {
		struct codec listed = stream_codec(stream, clock_type(stream->clocks[i]));

		if (listed.number == codec.number && listed.rate == codec.rate)
			return true;
	}
	return false;
}

/* Finds the first of `one`'s codecs that `other` takes. If `other` lists none, it takes any. */
static bool find_common(const struct stream *one, const struct stream *other, struct codec *codec)
{
	for (size_t i = 0; i < FLOW_CLOCKS && one->clocks[i]; i++) {
		*codec = stream_codec(one, clock_type(one->clocks[i]));
		if (!codec_is_supplement(*codec) &&
		    (!lists_types(other) || takes_codec(other, *codec)))
			return true;
	}
	/* These have no a=rtpmap, or came too late on the m= line to have their names kept. */
	for (int type = 0; type < PAYLOAD_TYPES; type++) {
		if (!stream_lists(one, type) || !stream_lists(other, type))
			continue;
		*codec = stream_codec(one, type);
		if (!codec->rate && !codec_is_supplement(*codec))
			return true;
	}
	return false;
}

static bool share_no_codec(const struct stream *one, const struct stream *other)
{
	struct codec codec;

	if (!lists_types(one) || !lists_types(other) || one->clocks[FLOW_CLOCKS - 1] ||
	    other->clocks[FLOW_CLOCKS - 1])
		return false;
	return !find_common(one, other, &codec);
}

/* A party sends with the payload types that the other one listed (RFC 3264, 5.1). */
static struct codec sent_codec(const struct call *call, const struct call_flow *flow, __u8 type)
{
	struct codec codec = stream_codec(media_far_stream(call, flow), type);

	return codec.rate ? codec : stream_codec(flow->stream, type);
}

static bool is_expected_type(const struct call *call, const struct call_flow *flow, __u8 type)
{
	const struct leg *other = leg_joined_to(call, flow->leg).leg;

	/* Comfort noise is often sent unasked. */
	if (!lists_types(media_far_stream(call, flow)) ||
	    codec_is_comfort_noise(sent_codec(call, flow, type)))
		return true;
	/* A bundle carries several streams, and the types of a new offer may be used at once. */
	for (size_t i = 0; i < flow->leg->remote->count; i++) {
		const struct negotiated *negotiated = leg_negotiated(flow->leg, i);

		if (negotiated && negotiated->carrier == flow->index &&
		    (stream_lists(description_stream(other->remote, i), type) ||
		     stream_lists(description_stream(other->pending, i), type)))
			return true;
	}
	return false;
}

enum media_fault media_fault(const struct call *call, const struct call_flow *flow,
			     const struct flow_report *report)
{
	const struct stream *far = media_far_stream(call, flow);
	const struct payload *payload = &report->payload;

	if (!flow_carries_rtp(flow))
		return MEDIA_FINE;
	if (far && protection_differs(call, flow, far))
		return MEDIA_PROTECTION_DIFFERS;
	if (share_no_codec(flow->stream, far))
		return MEDIA_NO_COMMON_CODEC;
	/* A few odd packets among good ones are keep-alives (RFC 6263). */
	if (!payload->run || (report->codec && payload->run < PAYLOAD_SETTLED))
		return MEDIA_FINE;
	if (report->empty)
		return MEDIA_EMPTY;
	return is_expected_type(call, flow, payload->type) ? MEDIA_FINE : MEDIA_UNLISTED_TYPE;
}

bool media_codec(const struct call *call, const struct call_flow *flow,
		 const struct flow_report *report, struct codec *codec)
{
	const struct stream *far = media_far_stream(call, flow);

	if (!flow_carries_rtp(flow) || !flow->negotiated)
		return false;
	if (report->codec) {
		*codec = sent_codec(call, flow, report->codec % PAYLOAD_TYPES);
		if (codec->rate && !codec_is_supplement(*codec))
			return true;
	}
	/* With no SDP, only the packets can tell. */
	if (!lists_types(flow->stream) && report->payload.run) {
		*codec = sent_codec(call, flow, report->payload.type);
		return !codec_is_supplement(*codec);
	}
	return lists_types(flow->stream) && find_common(flow->stream, far, codec);
}

bool media_is_quiet(const struct call *call, const struct call_flow *flow,
		    const struct flow_report *report)
{
	const struct payload *payload = &report->payload;

	if (!payload->run || report->empty)
		return false;

	struct codec codec = sent_codec(call, flow, payload->type);

	/* G.729, AMR and Opus describe silence under their own payload type, in a few bytes. */
	return codec_is_comfort_noise(codec) ||
	       (report->brief && codec.rate && !codec_is_supplement(codec));
}

enum nat media_nat(const struct call_flow *flow, const struct flow_report *report)
{
	const struct stream *stream = flow->stream;
	const struct endpoint *said =
		flow->component == COMPONENT_RTP ? &stream->rtp : &stream->rtcp;
	const struct endpoint *seen = &report->latch.source;

	if (!report->latched || !flow->described || !endpoint_is_set(said) ||
	    flow->kind == FLOW_TCP)
		return NAT_UNKNOWN;
	if (report->latch.cause == CAUSE_REBIND)
		return NAT_REBOUND;
	if (seen->port != said->port)
		return NAT_PORT_CHANGED;
	/* A proxy that speaks rtpproxy's protocol may have put the NAT's address for the party's.
	 */
	return ip_equal(&seen->ip, &said->ip) && !stream->by_proxy ? NAT_NONE : NAT_PORT_KEPT;
}

const char *nat_name(enum nat nat)
{
	static const char *const names[] = { [NAT_NONE] = "none",
					     [NAT_PORT_KEPT] = "port_kept",
					     [NAT_PORT_CHANGED] = "port_changed",
					     [NAT_REBOUND] = "rebound" };

	return names[nat];
}
