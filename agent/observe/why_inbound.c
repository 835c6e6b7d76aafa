/* SPDX-License-Identifier: BSD-2-Clause */
#include <stdio.h>

#include "forward/names.h"
#include "observe/why_internal.h"

/* A pause must be longer than the gaps between the comfort noise of most phones. */
#define PAUSE_SECONDS 2

static const char *stream_name(const struct call_flow *flow)
{
	return *flow->stream->type ? flow->stream->type : "media";
}

static struct endpoint advertised(const struct call_flow *flow)
{
	return (struct endpoint){ .ip = flow->ports->advertised, .port = flow->ports->port };
}

static bool uses_dtls(const struct inquiry *inquiry)
{
	return flow_dtls(inquiry->observer->datapath, inquiry->flow->id).state != DTLS_UNUSED;
}

static void describe_allowed(const struct inquiry *inquiry, char *text, size_t size)
{
	const struct flow_report *report = &inquiry->report;
	const struct flow_party *party = &report->party;
	bool by_sdp = party->sdp_ranks && ip_is_set(&party->sdp.ip);

	if (report->flags & FLOW_ICE)
		snprintf(text, size, "a source that passes an ICE check");
	else if (uses_dtls(inquiry))
		snprintf(text, size, "a source that has the certificate in its SDP");
	else if (report->flags & FLOW_KEYED)
		snprintf(text, size, "a source that holds the SRTP key in its SDP");
	else if (party->worst_rank == RANK_EXACT)
		snprintf(text, size, "%s alone, as latching is off", endpoint_string(&party->sdp));
	else if (party->allow_count && party->worst_rank != RANK_STRANGER)
		snprintf(text, size,
			 "the networks that its leg allows, or an address that signalling gave");
	else if (!ip_is_set(&party->signalled) && ip_is_set(&inquiry->flow->leg->remote->signalled))
		snprintf(text, size, "any address");
	else if (!ip_is_set(&party->signalled))
		snprintf(text, size,
			 "any address, as the proxy did not say where it signalled from");
	else if (party->worst_rank == RANK_STRANGER)
		snprintf(text, size, "any address, as the latching policy is open");
	else if (by_sdp && !ip_equal(&party->sdp.ip, &party->signalled))
		snprintf(text, size, "%s, which is in its SDP, or %s, where it signalled from",
			 ip_string(&party->sdp.ip), ip_string(&party->signalled));
	else
		snprintf(text, size, "%s, where it signalled from", ip_string(&party->signalled));
}

static void explain_expectation(struct inquiry *inquiry)
{
	const struct call_flow *flow = inquiry->flow;
	struct endpoint relay = advertised(flow);
	char allowed[200];

	if (!inquiry->why)
		return;
	if (!flow->described) {
		why_say(inquiry,
			"It has not answered yet. Until it does, its %s port %s neither latches nor "
			"forwards. If it has answered, the proxy did not pass the answer on.",
			stream_name(flow), endpoint_string(&relay));
		return;
	}
	if (!flow->negotiated) {
		why_say(inquiry,
			"Its offer has no answer yet. The answer will tell it to send its %s to %s.",
			stream_name(flow), endpoint_string(&relay));
		return;
	}
	describe_allowed(inquiry, allowed, sizeof(allowed));
	why_say(inquiry, "Its %s is expected on %s from %s.", stream_name(flow),
		endpoint_string(&relay), allowed);
	why_unguarded(inquiry);
}

/* Names the line of SDP that stops the party from sending. */
static const char *hold_cause(const struct inquiry *inquiry)
{
	const struct call *call = inquiry->call;
	const struct call_flow *flow = inquiry->flow;
	const struct stream *other = description_stream(
		leg_description(leg_joined_to(call, flow->leg).leg ?: leg_partner(call, flow->leg)),
		flow->index);

	if (flow->stream->direction == DIRECTION_RECVONLY)
		return "its SDP says a=recvonly";
	if (flow->stream->direction == DIRECTION_INACTIVE)
		return "its SDP says a=inactive";
	if (other && other->direction == DIRECTION_SENDONLY)
		return "the other party's SDP says a=sendonly";
	if (other && other->direction == DIRECTION_INACTIVE)
		return "the other party's SDP says a=inactive";
	return "an SDP has the address 0.0.0.0";
}

static void explain_hold(struct inquiry *inquiry)
{
	why_say(inquiry, "It was told not to send, as on hold: %s.%s", hold_cause(inquiry),
		inquiry_is_latched(inquiry) ? "" : " So its address cannot be learned.");
	why_find(inquiry, FINDING_ON_HOLD);
}

static void advise_on_nothing(struct inquiry *inquiry)
{
	const struct ip *signalled = &inquiry->report.party.signalled;
	struct endpoint relay = advertised(inquiry->flow);

	if (ip_is_private(&relay.ip) && ip_is_set(signalled) && !ip_is_private(signalled))
		why_say(inquiry,
			"It signalled from a public address, but was told to send to a private "
			"one. If the relay is behind a NAT, use --interface %s!PUBLIC-ADDRESS.",
			ip_string(&inquiry->flow->ports->local));
	else
		why_say(inquiry,
			"Check that it got the rewritten SDP, and that firewalls let %s through to %s.",
			inquiry->flow->kind == FLOW_TCP ? "TCP" : "UDP", endpoint_string(&relay));
}

static void explain_no_latch(struct inquiry *inquiry, bool expected, bool refusing)
{
	const struct flow_report *report = &inquiry->report;

	if (report->latch.cause == CAUSE_DROPPED)
		why_say(inquiry,
			"Signalling moved it, and nothing has arrived from the new address.");
	else if (report->accepted.packets && report->kind == FLOW_RTP)
		why_say(inquiry, "Only RTCP has arrived, which does not latch an RTP port.");
	else if (report->refused)
		why_say(inquiry, "Nothing has been accepted.");
	else
		why_say(inquiry, "Nothing has arrived.");
	if (!expected)
		return;
	why_find(inquiry, flow_carries_rtp(inquiry->flow) ? FINDING_NOTHING : FINDING_IDLE);
	if (!refusing)
		advise_on_nothing(inquiry);
}

/* RTCP and keep-alives are heard too, so the periodic check may know better. */
static bool has_stopped(const struct inquiry *inquiry)
{
	const struct track *track = track_find(inquiry->call, inquiry->flow);
	const struct flow_report *report = &inquiry->report;

	return inquiry_age(inquiry, report->heard) > PAUSE_SECONDS ||
	       (track && track->silent &&
		memcmp(&track->stream, &report->stream, sizeof(track->stream)) == 0);
}

static void explain_latch(struct inquiry *inquiry, bool expected)
{
	const struct flow_report *report = &inquiry->report;
	const struct latch *latch = &report->latch;
	char last[64] = "";

	if (report->heard && inquiry->why)
		snprintf(last, sizeof(last), ", the last %.1f s %s",
			 inquiry_age(inquiry, report->heard),
			 inquiry->ended ? "before the end" : "ago");
	why_say(inquiry, "It is latched to %s (%s), because %s. %s arrived%s.",
		endpoint_string(&latch->source), rank_text(latch->rank), cause_text(latch->cause),
		packets_string(report->accepted.packets), last);
	if (!expected || !flow_carries_rtp(inquiry->flow))
		return;
	if (!report->had_rtp) {
		why_say(inquiry, "None of that was RTP: it can hear, but is not heard.");
		why_find(inquiry, FINDING_NO_MEDIA);
	} else if (has_stopped(inquiry)) {
		why_say(inquiry, "It should be sending RTP, and has stopped.");
		why_find(inquiry, FINDING_STOPPED);
	}
}

static void advise_on_stranger(struct inquiry *inquiry, const struct endpoint *source)
{
	if (inquiry->report.party.worst_rank == RANK_EXACT)
		why_say(inquiry,
			"If that is the party, give its leg that address and port, or a latching policy.");
	else if (inquiry_is_latched(inquiry))
		why_say(inquiry,
			"If the party has moved there, it needs a new offer and answer, or "
			"the ng flag media-handover.");
	else
		why_say(inquiry,
			"If that is the party, allow it with --latch-allow %s/%d or a wider "
			"--latch-prefix. --latch open allows anyone, as does the ng flag latch=open.",
			ip_string(&source->ip), ip_is_v4(&source->ip) ? 32 : 128);
	if (!inquiry_is_latched(inquiry))
		why_edge_proxy(inquiry);
}

static void advise_on_keys(struct inquiry *inquiry)
{
	bool failed = inquiry->report.drops[REASON_KEY_FAILED];

	if (inquiry->report.flags & FLOW_ICE)
		why_say(inquiry, "%s The ng flag ICE=remove leaves ICE out.",
			failed ? "Its ICE checks do not carry the password that it was given."
			       : "No ICE check has come from there, and only one can latch.");
	else if (uses_dtls(inquiry))
		why_say(inquiry, "The packets are not SRTP under the keys of its DTLS handshake.");
	else
		why_say(inquiry, "%s --latch restricted latches by address instead.",
			failed ? "The packets are replays, or not made with the SRTP key in its SDP."
			       : "No SRTP has come from there, and only that can latch.");
	why_find(inquiry, failed ? FINDING_KEY_FAILED : FINDING_REFUSED);
}

static void advise_on_refusal(struct inquiry *inquiry)
{
	const struct refusal *refusal = &inquiry->report.refusal;

	why_find(inquiry, FINDING_REFUSED);
	if (refusal->reason == REASON_NOT_ALLOWED)
		advise_on_stranger(inquiry, &refusal->source);
	else if (refusal->reason == REASON_WRONG_REALM)
		why_say(inquiry, "If that is the party, name the interface of its own realm in the "
				 "offer's direction.");
	else if (refusal->reason == REASON_LATCHED_ELSEWHERE)
		why_say(inquiry, "If that is the party, a new offer and answer lets it in. Without "
				 "one, it must continue the latched source's SSRC and sequence.");
	else
		advise_on_keys(inquiry);
}

static bool refuses_former_source(const struct flow_report *report)
{
	return report->refusal.reason == REASON_OLD_SOURCE ||
	       endpoint_equal(&report->refusal.source, &report->former);
}

/* The refused source may be the party, unless the party is heard from elsewhere. */
static bool refusal_matters(const struct flow_report *report)
{
	const struct refusal *refusal = &report->refusal;

	if (!report->refused || refusal->reason == REASON_NO_ANSWER ||
	    refuses_former_source(report))
		return false;
	return report->latch.strength != STRENGTH_FIRM ||
	       refusal->last > report->heard + PAUSE_SECONDS * SECOND;
}

static void explain_refusals(struct inquiry *inquiry)
{
	const struct flow_report *report = &inquiry->report;
	const struct refusal *refusal = &report->refusal;
	enum reason reason = refuses_former_source(report) && !inquiry_is_latched(inquiry)
				     ? REASON_OLD_SOURCE
				     : refusal->reason;

	why_say(inquiry, "%s %s refused, the last from %s, %.1f s %s: %s.",
		packets_string(report->refused), report->refused == 1 ? "was" : "were",
		endpoint_string(&refusal->source), inquiry_age(inquiry, refusal->last),
		inquiry->ended ? "before the end" : "ago",
		reason == REASON_NO_ANSWER && inquiry->flow->negotiated
			? "the answer had not come yet"
			: reason_text(reason));
}

void why_inbound(struct inquiry *inquiry)
{
	const struct call_flow *flow = inquiry->flow;
	bool held = flow->negotiated && !call_flow_should_send(inquiry->call, flow);
	bool expected = flow->negotiated && !held;
	bool refusing = flow->negotiated && refusal_matters(&inquiry->report);

	explain_expectation(inquiry);
	if (!flow->negotiated)
		why_find(inquiry, FINDING_NO_ANSWER);
	if (flow->negotiated && why_dtls(inquiry, expected))
		refusing = false;
	else if (inquiry_is_latched(inquiry))
		explain_latch(inquiry, expected);
	else if (flow->negotiated)
		explain_no_latch(inquiry, expected, refusing);
	if (held && flow_mode_receives(flow->leg->controls.mode) &&
	    leg_joined_to(inquiry->call, flow->leg).leg)
		explain_hold(inquiry);
	if (inquiry->report.refused)
		explain_refusals(inquiry);
	if (!why_rebound(inquiry) && refusing)
		advise_on_refusal(inquiry);
}
