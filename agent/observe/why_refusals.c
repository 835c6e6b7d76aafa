/* SPDX-License-Identifier: BSD-2-Clause */
/* The part of a diagnosis about the packets that were refused. */
#include "forward/names.h"
#include "observe/why_internal.h"

static void advise_on_stranger(struct inquiry *inquiry, const struct endpoint *source)
{
	if (inquiry->report.party.worst_rank == RANK_EXACT)
		why_say(inquiry,
			"If that is the party, give its leg that address and port, or a latching policy.");
	else if (inquiry_is_latched(inquiry))
		why_say(inquiry, "If the party has moved there, it needs %s.",
			why_remedy(inquiry, REMEDY_HANDOVER));
	else
		why_say(inquiry,
			"If that is the party, allow it with --latch-allow %s/%d or a wider "
			"--latch-prefix. --latch open allows anyone%s.",
			ip_string(&source->ip), ip_is_v4(&source->ip) ? 32 : 128,
			why_remedy(inquiry, REMEDY_OPEN));
	if (!inquiry_is_latched(inquiry))
		why_edge_proxy(inquiry);
}

static bool is_from_latch(const struct flow_report *report)
{
	return report->latched && endpoint_equal(&report->refusal.source, &report->latch.source);
}

static void advise_on_keys(struct inquiry *inquiry)
{
	bool failed = inquiry->report.drops[REASON_KEY_FAILED];

	/* A party that is latched has passed its ICE checks. */
	if (is_from_latch(&inquiry->report) && (inquiry->report.flags & FLOW_SRTP) &&
	    !inquiry_uses_dtls(inquiry))
		why_say(inquiry, "Its SRTP ends at the relay, and does not pass under the key that "
				 "signalling gave for it. It uses another key or suite, or none.");
	else if ((inquiry->report.flags & FLOW_ICE) &&
		 !(is_from_latch(&inquiry->report) && inquiry_uses_dtls(inquiry)))
		why_say(inquiry, "%s The ng flag ICE=remove leaves ICE out.",
			failed ? "Its ICE checks do not carry the password that it was given."
			       : "No ICE check has come from there, and only one can latch.");
	else if (inquiry_uses_dtls(inquiry))
		why_say(inquiry, "The packets are not SRTP under the keys of its DTLS handshake.");
	else if (inquiry->report.flags & FLOW_SRTP)
		why_say(inquiry, "Its SRTP ends at the relay, and nothing from there has passed "
				 "under the key that signalling gave for it.");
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
		why_say(inquiry,
			"If that is the party, name the interface of its own realm with %s.",
			why_remedy(inquiry, REMEDY_INTERFACE));
	else if (refusal->reason == REASON_LATCHED_ELSEWHERE)
		why_say(inquiry,
			"If that is the party, %s lets it in. Without "
			"that, it must continue the latched source's SSRC and sequence.",
			why_remedy(inquiry, REMEDY_RELATCH));
	else
		advise_on_keys(inquiry);
}

static bool refuses_former_source(const struct flow_report *report)
{
	return report->refusal.reason == REASON_OLD_SOURCE ||
	       endpoint_equal(&report->refusal.source, &report->former);
}

/* The refused source may be the party, unless the party is heard from elsewhere. */
bool refusal_matters(const struct flow_report *report)
{
	const struct refusal *refusal = &report->refusal;

	if (!report->refused || refusal->reason == REASON_NO_ANSWER ||
	    refuses_former_source(report))
		return false;
	return report->latch.strength != STRENGTH_FIRM ||
	       (is_from_latch(report) && !report->had_rtp) ||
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

void why_refusals(struct inquiry *inquiry, bool advise)
{
	if (inquiry->report.refused)
		explain_refusals(inquiry);
	if (!why_rebound(inquiry) && advise)
		advise_on_refusal(inquiry);
}
