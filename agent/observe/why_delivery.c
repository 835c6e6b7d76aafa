/* SPDX-License-Identifier: BSD-2-Clause */
/* The last part of a diagnosis: what was sent to the party, and what shows that it arrives. */
#include "observe/why_internal.h"

static void explain_bounce(struct inquiry *inquiry, const struct bounce *bounce)
{
	const struct endpoint *sdp = &inquiry->flow->stream->rtp;

	why_say(inquiry, "%s %s sent to it, but ICMP says of %s: %s.",
		packets_string(inquiry->report.sent.packets),
		inquiry->report.sent.packets == 1 ? "was" : "were", endpoint_string(&bounce->to),
		bounce->code == ECONNREFUSED ? "port unreachable"
					     : "host unreachable, or prohibited");
	if (ip_equal(&bounce->to.ip, &sdp->ip) && bounce->to.port != sdp->port)
		why_say(inquiry, "It seems to listen only on the port in its SDP: use %s.",
			why_remedy(inquiry, REMEDY_ASYMMETRIC));
	else
		why_say(inquiry, "Nothing listens there, or a firewall on the way rejects it.");
	why_find(inquiry, FINDING_BOUNCED);
}

/* A partner in another call has no finding in this one, which would then seem to be sound. */
static void explain_far_partner(struct inquiry *inquiry, const struct call_flow *sender)
{
	const struct call *far = leg_joined_to(inquiry->call, inquiry->flow->leg).call;
	struct inquiry theirs = *inquiry;

	if (!inquiry->flow->leg->far_call[0] || inquiry->ended)
		return;
	theirs.call = far;
	theirs.flow = sender;
	theirs.finding = FINDING_FLOWING;
	theirs.why = NULL;
	call_flow_report(far, sender, &theirs.report);
	why_inbound(&theirs);
	why_media(&theirs);
	if (theirs.finding < FINDING_POOR)
		return;
	why_say(inquiry, "It hears nothing from its partner, %.100s. Ask why of the call %.200s.",
		sender->leg->name, far->id);
	why_find(inquiry, FINDING_ONE_WAY);
}

void why_delivery(struct inquiry *inquiry)
{
	const struct call_flow *flow = inquiry->flow;
	__u64 sent = inquiry->report.sent.packets;
	struct call_flow sender;
	bool awaited = inquiry_awaits_media(inquiry, &sender);
	struct reception reception = { 0 };

	if (awaited)
		reception = reception_of(inquiry->call, flow, &inquiry->report, inquiry->now);
	if (!sent) {
		why_say(inquiry, "Nothing has been sent to it yet.");
	} else if (reception.state == RECEPTION_BOUNCED) {
		explain_bounce(inquiry, reception.bounce);
	} else if (reception.state == RECEPTION_DENIED) {
		why_say(inquiry,
			"%s were sent to it, but it seems not to receive them: its RTCP reports "
			"none. Check its firewall or NAT, and the port that it listens on.",
			packets_string(sent));
		why_find(inquiry, FINDING_NOT_RECEIVING);
	} else {
		why_say(inquiry, "%s %s sent to it%s", packets_string(sent),
			sent == 1 ? "was" : "were",
			!awaited ? "."
			: reception.state == RECEPTION_CONFIRMED
				? ", and its RTCP confirms that they arrive."
				: "; the relay cannot see whether they arrive, as it has read no RTCP about them.");
	}
	if (awaited)
		explain_far_partner(inquiry, &sender);
}
