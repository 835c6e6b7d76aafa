/* SPDX-License-Identifier: BSD-2-Clause */
/* What `why` says of a party whose source is unnamed, not yet learned, or moved by its NAT. */
#include "observe/guard.h"
#include "observe/why_internal.h"

void why_unguarded(struct inquiry *inquiry)
{
	const struct leg *leg = inquiry->flow->leg;

	if (!inquiry->why || !guard_is_missing(inquiry->call, leg, &inquiry->report))
		return;
	if (ip_is_set(&leg->remote->signalled))
		why_say(inquiry,
			"It is unguarded: its signalling came through %s, a --trusted-proxy.",
			ip_string(&leg->remote->signalled));
	else
		why_say(inquiry, "It is unguarded, so the first sender may latch. " GUARD_ADVICE);
}

void why_forced(struct inquiry *inquiry)
{
	const struct call_flow *flow = inquiry->flow;
	const struct leg *partner = leg_partner(inquiry->call, flow->leg);
	const struct stream *other = description_stream(partner->remote, flow->index);

	if (!other || stream_receives(other) || !flow_carries_rtp(flow))
		return;
	if (!legs_force_sendrecv(inquiry->call, flow->leg, partner)) {
		if (!inquiry->report.latched)
			why_say(inquiry,
				"If it is behind a NAT, --force-sendrecv has it send all the same.");
	} else if (inquiry->report.flags & FLOW_GATED_IN) {
		why_say(inquiry,
			"Under force-sendrecv it may send in order to latch, and that is withheld.");
	}
}

void why_edge_proxy(struct inquiry *inquiry)
{
	const struct ip *signalled = &inquiry->report.party.signalled;

	if (ip_is_set(signalled))
		why_say(inquiry,
			"If %s is a proxy in front of the party, name it with --trusted-proxy %s/%d.",
			ip_string(signalled), ip_string(signalled), ip_is_v4(signalled) ? 32 : 128);
}

bool why_rebound(struct inquiry *inquiry)
{
	const struct flow_report *report = &inquiry->report;
	const struct endpoint *latch = &report->latch.source, *other = &report->keeps_alive;

	if (!report->latched || !flow_carries_rtp(inquiry->flow) ||
	    !ip_equal(&other->ip, &latch->ip) || other->port == latch->port)
		return false;
	why_say(inquiry,
		"Keep-alives now come from %s, so its NAT has probably given it a new port. A "
		"neighbour could send those too, so it hears nothing until it sends RTP, or until a "
		"new offer and answer.",
		endpoint_string(other));
	why_find(inquiry, FINDING_REFUSED);
	return true;
}
