/* SPDX-License-Identifier: BSD-2-Clause */
/* Says why a party has no keys from DTLS yet. */
#include "observe/why_internal.h"

bool why_dtls(struct inquiry *inquiry, bool expected)
{
	struct dtls_status status = flow_dtls(inquiry->observer->datapath, inquiry->flow->id);
	bool ice = inquiry->report.flags & FLOW_ICE;
	bool unanswered = status.state <= DTLS_TIMED_OUT;

	if (status.state == DTLS_UNUSED || status.state == DTLS_ESTABLISHED)
		return false;
	/* A handshake that waits for ICE, or for the end of a hold, is not what is wrong. */
	if (status.state == DTLS_WAITING && (!expected || (ice && !inquiry_is_latched(inquiry))))
		return false;

	if (status.state == DTLS_WAITING && status.role == DTLS_SERVER)
		why_say(inquiry, "It is to start the DTLS handshake, and has not. No media passes "
				 "either way until then.");
	else if (status.state == DTLS_WAITING)
		why_say(inquiry, "The relay is to start the DTLS handshake, but has no address for "
				 "it that signalling named.");
	else if (status.state == DTLS_HANDSHAKING)
		why_say(inquiry,
			"The DTLS handshake with %s has not finished. No media passes either way "
			"until it does.",
			endpoint_string(&status.party));
	else
		why_say(inquiry,
			"The DTLS handshake with %s failed: %s. No media passes either way.",
			endpoint_string(&status.party), status.why);

	if (unanswered && status.role == DTLS_CLIENT && !ice)
		why_say(inquiry, "If it is behind a NAT, it must send first: set it to "
				 "a=setup:active, or use the ng flag DTLS=passive.");
	why_find(inquiry, unanswered			? FINDING_DTLS_UNFINISHED
			  : status.state == DTLS_FAILED ? FINDING_DTLS_FAILED
							: FINDING_WRONG_FINGERPRINT);
	return true;
}
