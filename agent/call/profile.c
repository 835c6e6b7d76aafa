/* SPDX-License-Identifier: BSD-2-Clause */
#include "call/profile.h"

unsigned int profile_parse(struct span protocol)
{
	/* A browser says TCP/DTLS or TCP/TLS when its default candidate is a TCP one. */
	bool dtls = span_skip(&protocol, "UDP/TLS/") || span_skip(&protocol, "TCP/DTLS/") ||
		    span_skip(&protocol, "TCP/TLS/");
	bool secure = span_skip(&protocol, "RTP/SAVP");

	if (!secure && (dtls || !span_skip(&protocol, "RTP/AVP")))
		return 0;

	bool feedback = span_skip(&protocol, "F");

	if (protocol.length)
		return 0;
	return PROFILE_RTP | (feedback ? PROFILE_FEEDBACK : 0) | (secure ? PROFILE_SECURE : 0) |
	       (dtls ? PROFILE_DTLS : 0);
}

const char *profile_name(unsigned int profile)
{
	bool feedback = profile & PROFILE_FEEDBACK;

	if (!(profile & PROFILE_SECURE))
		return feedback ? "RTP/AVPF" : "RTP/AVP";
	if (profile & PROFILE_DTLS)
		return feedback ? "UDP/TLS/RTP/SAVPF" : "UDP/TLS/RTP/SAVP";
	return feedback ? "RTP/SAVPF" : "RTP/SAVP";
}
