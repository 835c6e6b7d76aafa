/* SPDX-License-Identifier: BSD-2-Clause */
/* The first part of a diagnosis: what was expected of the party, and what came. */
#include <stdio.h>

#include "forward/names.h"
#include "observe/media.h"
#include "observe/why_internal.h"

/* After comfort noise a phone need send no more RTP, but it keeps its NAT open within this. */
#define QUIET_SECONDS 30

static const char *stream_name(const struct call_flow *flow)
{
	return *flow->stream->type ? flow->stream->type : "media";
}

static struct endpoint advertised(const struct call_flow *flow)
{
	return (struct endpoint){ .ip = flow->ports->advertised, .port = flow->ports->port };
}

static void describe_allowed(const struct inquiry *inquiry, char *text, size_t size)
{
	const struct flow_report *report = &inquiry->report;
	const struct flow_party *party = &report->party;
	bool by_sdp = party->sdp_ranks && ip_is_set(&party->sdp.ip);

	if (report->flags & FLOW_ICE)
		snprintf(text, size, "a source that passes an ICE check");
	else if (inquiry_uses_dtls(inquiry))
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
	why_forced(inquiry);
}

/* XDP comes before this host's firewall, but a socket comes after it. */
static bool passes_own_firewall(const struct inquiry *inquiry)
{
	struct flow_path path = flow_path(inquiry->observer->datapath, inquiry->flow->id);

	return (inquiry->report.flags & (FLOW_ICE | FLOW_KEYED)) ||
	       (!path.fast && strcmp(path.why, reason_text(REASON_NO_DESTINATION)) != 0);
}

/* Returns true if the party's RTP comes to the port above the right one. */
static bool explain_rtcp_port(struct inquiry *inquiry)
{
	struct endpoint right = advertised(inquiry->flow), wrong = right;
	struct flow_report report;
	struct call_flow rtcp;

	if (!call_leg_flow(inquiry->call, inquiry->flow->leg, inquiry->flow->index, COMPONENT_RTCP,
			   &rtcp))
		return false;
	call_flow_report(inquiry->call, &rtcp, &report);
	wrong.port++;
	if (report.had_rtp) {
		why_say(inquiry,
			"Its RTP arrives on the RTCP port %s (%s, from %s). It must send to port %u.",
			endpoint_string(&wrong), packets_string(report.accepted.packets),
			endpoint_string(&report.latch.source), right.port);
		why_find(inquiry, FINDING_WRONG_PORT);
	} else if (report.latched) {
		why_say(inquiry, "Its RTCP does arrive, on port %u, so it has the relay's address.",
			wrong.port);
	}
	return report.had_rtp;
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
			"Check that it got the rewritten SDP, that the interface %.64s faces it, and "
			"that firewalls%s let %s through to %s.",
			inquiry->flow->side->interface,
			passes_own_firewall(inquiry) ? ", this host's too," : "",
			inquiry->flow->kind == FLOW_TCP ? "TCP" : "UDP", endpoint_string(&relay));
}

static void explain_no_latch(struct inquiry *inquiry, bool expected, bool refusing)
{
	const struct flow_report *report = &inquiry->report;

	if (expected && explain_rtcp_port(inquiry))
		return;
	if (report->latch.cause == CAUSE_DROPPED)
		why_say(inquiry,
			"Signalling moved it, and nothing has arrived from the new address.");
	else if (report->accepted.packets && report->kind == FLOW_RTP)
		why_say(inquiry, "Only RTCP has arrived, which does not latch an RTP port.");
	else if (report->refused)
		why_say(inquiry, "Nothing has been accepted.");
	else if (report->flags & FLOW_ICE)
		why_say(inquiry,
			"Nothing has arrived, not even an ICE check. The relay is ICE-lite, "
			"so the party must send the first.");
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

/* XDP has latched on a packet and left it to the stack, but the agent's socket never got it. */
static bool is_stopped_by_firewall(const struct inquiry *inquiry)
{
	const struct flow_report *report = &inquiry->report;

	return !report->accepted.packets && !report->refused && !report->had_rtp &&
	       !report->drops[REASON_QUEUE_FULL] && report->latch.cause != CAUSE_NONE &&
	       report->latch.rank != RANK_PROVEN && report->kind != FLOW_TCP &&
	       !(report->flags & (FLOW_ICE | FLOW_KEYED));
}

static void explain_pause(struct inquiry *inquiry)
{
	if (media_is_quiet(inquiry->call, inquiry->flow, &inquiry->report) &&
	    inquiry_age(inquiry, inquiry->report.heard) < QUIET_SECONDS) {
		why_say(inquiry, "It is quiet: its last RTP was comfort noise.");
		return;
	}
	why_say(inquiry, "It should be sending RTP, and has stopped.%s",
		!(inquiry->report.flags & (FLOW_ICE | FLOW_KEYED)) && passes_own_firewall(inquiry)
			? " Its media takes the socket path, so this host's firewall could be the cause."
			: "");
	why_find(inquiry, FINDING_STOPPED);
}

static void explain_nat(struct inquiry *inquiry)
{
	const struct endpoint *sdp = &inquiry->flow->stream->rtp;
	enum nat nat = media_nat(inquiry->flow, &inquiry->report);

	if (nat == NAT_NONE)
		why_say(inquiry, "There is no NAT in its way.");
	else if (nat == NAT_REBOUND)
		why_say(inquiry, "Its NAT has rebound in mid-call, and the latch has followed.");
	else if (nat != NAT_UNKNOWN)
		why_say(inquiry, "%s %s the port: its SDP has %s.",
			ip_equal(&sdp->ip, &inquiry->report.latch.source.ip) ? "It, or its NAT,"
									     : "Its NAT",
			nat == NAT_PORT_KEPT ? "kept" : "changed", endpoint_string(sdp));
}

static void explain_latch(struct inquiry *inquiry, bool expected)
{
	const struct flow_report *report = &inquiry->report;
	const struct latch *latch = &report->latch;
	char last[64] = "";

	if (is_stopped_by_firewall(inquiry)) {
		why_say(inquiry,
			"XDP has seen its packets, from %s, and left them to the socket path, but "
			"none has reached the socket. This host's firewall, or rp_filter, drops "
			"them: let UDP in to the relay's ports.",
			endpoint_string(&latch->source));
		why_find(inquiry, FINDING_HOST_FIREWALL);
		return;
	}
	if (report->heard && report->accepted.packets && inquiry->why)
		snprintf(last, sizeof(last), ", the last %.1f s %s",
			 inquiry_age(inquiry, report->heard),
			 inquiry->ended ? "before the end" : "ago");
	why_say(inquiry, "It is latched to %s (%s), because %s. %s arrived%s.",
		endpoint_string(&latch->source), rank_text(latch->rank), cause_text(latch->cause),
		packets_string(report->accepted.packets), last);
	explain_nat(inquiry);
	if (!expected || !flow_carries_rtp(inquiry->flow))
		return;
	if (!report->had_rtp) {
		if (report->accepted.packets && !explain_rtcp_port(inquiry))
			why_say(inquiry, "None of that was RTP: it can hear, but is not heard.");
		why_find(inquiry, FINDING_NO_MEDIA);
	} else if (has_stopped(inquiry)) {
		explain_pause(inquiry);
	}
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
	if (held && flow_mode_receives(flow->leg->controls->mode) &&
	    leg_joined_to(inquiry->call, flow->leg).leg)
		explain_hold(inquiry);
	why_refusals(inquiry, refusing);
}
