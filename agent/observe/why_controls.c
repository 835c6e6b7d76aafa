/* SPDX-License-Identifier: BSD-2-Clause */
/* The part of a diagnosis about a leg's partner and mode, and about how much its party sends. */
#include "observe/why_internal.h"

static void explain_mode(struct inquiry *inquiry)
{
	static const char *const effects[MODE_COUNT] = {
		[MODE_RECVONLY] = "it is sent no media",
		[MODE_SENDONLY] = "its media goes no further",
		[MODE_INACTIVE] = "no media passes either way",
		[MODE_LOOPBACK] = "it is sent its own media, and nobody else's",
	};
	enum flow_mode mode = inquiry->flow->leg->controls->mode;
	struct call_flow peer;

	if (inquiry->flow->negotiated && !leg_joined_to(inquiry->call, inquiry->flow->leg).leg) {
		why_say(inquiry, "Its leg is joined to no other.");
		why_find(inquiry, FINDING_NO_PARTNER);
	}
	if (inquiry->flow->negotiated && flow_carries_audio(inquiry->flow) &&
	    leg_is_joined(inquiry->call, inquiry->flow->leg) &&
	    !call_peer_flow(inquiry->call, inquiry->flow, inquiry->flow->index, &peer)) {
		why_say(inquiry, "The leg that it is joined to has no stream that fits this one.");
		why_find(inquiry, FINDING_NO_PARTNER);
	}
	if (mode == MODE_SENDRECV)
		return;
	why_say(inquiry, "Its leg's mode is %s, so %s. The mode sendrecv opens both gates.",
		flow_mode_name(mode), effects[mode]);
	why_find(inquiry, FINDING_GATED);
}

static void explain_rate(struct inquiry *inquiry)
{
	const struct flow_report *report = &inquiry->report;
	const struct track *track = track_find(inquiry->call, inquiry->flow);
	struct flood flood = flood_judge(inquiry->call, inquiry->flow, report, inquiry->now);

	if (flood.peak)
		why_say(inquiry,
			"It has flooded its port, with %u packets a second or more, which no codec sends.%s",
			flood.peak,
			report->max_kbps
				? ""
				: " It has no limit: --max-kbps, or the leg's max_kbps, sets one.");
	if (flood.policed && report->max_kbps)
		why_say(inquiry,
			"It has sent more than its limit of %u kbit/s, and lost %s to the policer.",
			report->max_kbps, packets_string(flood.policed));
	else if (flood.policed)
		why_say(inquiry, "It lost %s to the policer, under a limit that has been lifted.",
			packets_string(flood.policed));

	/* The last whole period counts too, since the present one may have only just begun. */
	if (flood.flooding || (track && track->flood.flooding))
		why_find(inquiry, FINDING_FLOODING);
	if (report->max_kbps && (flood.over_limit || (track && track->flood.over_limit)))
		why_find(inquiry, FINDING_POLICED);
}

void why_controls(struct inquiry *inquiry)
{
	explain_mode(inquiry);
	explain_rate(inquiry);
}
