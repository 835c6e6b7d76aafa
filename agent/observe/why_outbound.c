/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/names.h"
#include "observe/why_internal.h"

/* Listeners begin to complain at about this score. */
#define POOR_MOS 3.6

static void explain_mute(struct inquiry *inquiry)
{
	const struct flow_report *report = &inquiry->report;
	enum early_media early = calls_options(inquiry->observer->calls)->early_media;

	if (report->mute == REASON_GATED) {
		why_say(inquiry,
			"Its media is gated by --early-media %s (%s so far). An answer whose "
			"SIP-code is 2xx opens the gate, and so does `unblock media`.",
			early == EARLY_MEDIA_NONE ? "none" : "backward",
			packets_string(report->drops[REASON_GATED]));
		why_find(inquiry, FINDING_GATED);
	} else if (report->mute == REASON_BLOCKED) {
		why_say(inquiry,
			"Its media is blocked by `block media` (%s so far), until `unblock media`.",
			packets_string(report->drops[REASON_BLOCKED]));
		why_find(inquiry, FINDING_BLOCKED);
	}
}

/* A fault in the egress is a finding of the party that it leads to, so here it is only told. */
static void explain_forwarding(struct inquiry *inquiry)
{
	const struct flow_report *report = &inquiry->report;
	__u64 forwarded = report->fast.packets + report->socket.packets;
	__u64 overflow = report->drops[REASON_QUEUE_FULL];
	__u64 stranded = (__u64)report->drops[REASON_NO_DESTINATION] +
			 report->drops[REASON_FORBIDDEN] + report->drops[REASON_NO_ROUTE] +
			 report->drops[REASON_NO_PEER_KEY];

	if (stranded)
		why_say(inquiry, "%s from it came while the other party could not be reached.",
			packets_string(stranded));
	if (overflow)
		why_say(inquiry,
			"This host dropped %s for its port, as %s. That is not the party's loss: see "
			"whether latchd is short of CPU, or the port is flooded.",
			packets_string(overflow), reason_text(REASON_QUEUE_FULL));
	if (overflow > (forwarded + report->refused) / 2)
		why_find(inquiry, FINDING_DROPPED);
	for (enum reason reason = 0; report->failed && reason < REASON_COUNT; reason++)
		if (reason_is_failure(reason) && report->drops[reason])
			why_say(inquiry, "%s from it could not be sent on: %s.%s",
				packets_string(report->drops[reason]), reason_text(reason),
				reason == REASON_SEND_FAILED ? " Check this host's firewall." : "");
	if (passage_judge(inquiry->call, inquiry->flow, report).failing)
		why_find(inquiry, FINDING_DROPPED);
}

static void explain_quality(struct inquiry *inquiry)
{
	struct quality quality;
	const struct quality_sample *latest = &quality.latest;

	quality_read(inquiry->call, inquiry->flow, &inquiry->report, &quality);
	if (inquiry->report.too_many_ssrcs)
		why_say(inquiry,
			"It has more than %d SSRCs at once, so it gets no MOS, and its loss may be higher than is shown.",
			METER_STREAMS);
	if (!quality.samples || quality.silent || latest->mos >= POOR_MOS)
		return;
	why_say(inquiry,
		"It is heard poorly: MOS %.1f, from %.1f%% loss, %.0f ms of jitter and a round "
		"trip of %.0f ms. On the way to the relay, %.1f%% of all its packets were lost.",
		latest->mos, latest->loss, latest->jitter_ms, latest->round_trip_ms, quality.loss);
	why_find(inquiry, FINDING_POOR);
}

static void explain_nowhere(struct inquiry *inquiry)
{
	const struct stream *stream = inquiry->flow->stream;
	const struct endpoint named = { .ip = inquiry->report.party.sdp.ip,
					.port = inquiry->report.party.fallback.port };
	bool asymmetric = inquiry->report.flags & FLOW_ASYMMETRIC;
	struct call_flow sender;

	if (stream->zero_address)
		why_say(inquiry,
			"Nothing is sent to it: its SDP has the address 0.0.0.0, for hold.");
	else if (inquiry->report.flags & FLOW_NAT_WAIT)
		why_say(inquiry,
			"Nothing is sent to it until it latches, by the ng flag NAT-wait.");
	else if (ip_is_private(&named.ip))
		why_say(inquiry,
			"Nothing is sent to %s, a private address behind its NAT. %s%s%s If the party "
			"really is there, give --latch-allow=%s/%d.",
			endpoint_string(&named),
			asymmetric ? "Without " : "One accepted packet would mend that",
			asymmetric ? why_remedy(inquiry, REMEDY_ASYMMETRIC) : "",
			asymmetric ? ", media would go to the latch." : ", even a keep-alive.",
			ip_string(&named.ip), ip_is_v4(&named.ip) ? 32 : 128);
	else
		why_say(inquiry, "Nothing is sent to it until it latches: its SDP gives no address "
				 "that the relay can send to.");
	if (inquiry_awaits_media(inquiry, &sender))
		why_find(inquiry, FINDING_UNREACHABLE);
}

/* Returns false if nothing is wrong with the route or the next hop. */
static bool explain_egress(struct inquiry *inquiry)
{
	const struct flow_report *report = &inquiry->report;
	const struct endpoint *to = &report->destination;

	switch (report->hop_state) {
	case HOP_NO_ROUTE:
		why_say(inquiry,
			"Media for it is lost: there is no route from %s to %s. Add one, or "
			"choose another interface with %s.",
			ip_string(&report->local.ip), ip_string(&to->ip),
			why_remedy(inquiry, REMEDY_INTERFACE));
		why_find(inquiry, FINDING_NO_ROUTE);
		return true;
	case HOP_NO_NEIGHBOUR:
		why_say(inquiry,
			"Media for it is lost: the neighbour that leads to %s does not answer %s. "
			"Check that it is up; `ip neighbour` shows it.",
			ip_string(&to->ip), ip_is_v4(&to->ip) ? "ARP" : "neighbour discovery");
		why_find(inquiry, FINDING_NO_NEIGHBOUR);
		return true;
	case HOP_FORBIDDEN:
		why_say(inquiry,
			"Nothing is sent to it: %s is a broadcast or multicast address, or a service "
			"of this host. If it is a PBX on this host, give --latch-allow=%s/%d.",
			endpoint_string(to), ip_string(&to->ip), ip_is_v4(&to->ip) ? 32 : 128);
		why_find(inquiry, FINDING_FORBIDDEN);
		return true;
	default:
		return false;
	}
}

static void explain_destination(struct inquiry *inquiry)
{
	const struct flow_report *report = &inquiry->report;
	const struct endpoint *to = &report->destination, *sdp = &inquiry->flow->stream->rtp;

	if (report->flags & FLOW_ASYMMETRIC)
		why_say(inquiry, "Media for it goes to %s, whatever the latch, by %s.",
			endpoint_string(to), why_remedy(inquiry, REMEDY_ASYMMETRIC));
	else if (!inquiry_is_latched(inquiry))
		why_say(inquiry, "Until it latches, media for it goes to %s, as signalling said.",
			endpoint_string(to));
	else if (ip_equal(&to->ip, &sdp->ip) && to->port != sdp->port)
		why_say(inquiry,
			"Media for it goes to the latch, though its SDP names port %u. If it listens "
			"only there, it needs %s.",
			sdp->port, why_remedy(inquiry, REMEDY_ASYMMETRIC));
	else
		why_say(inquiry, "Media for it goes to the latch.");
}

void why_outbound(struct inquiry *inquiry)
{
	explain_mute(inquiry);
	why_controls(inquiry);
	explain_forwarding(inquiry);
	explain_quality(inquiry);
	if (!inquiry->flow->negotiated || inquiry->flow->kind == FLOW_TCP)
		return;
	if (!endpoint_is_set(&inquiry->report.destination)) {
		explain_nowhere(inquiry);
	} else if (!explain_egress(inquiry)) {
		explain_destination(inquiry);
		why_delivery(inquiry);
	}
}
