/* SPDX-License-Identifier: BSD-2-Clause */
/* Advice in the words of the protocol that set the party up. */
#include "observe/why_internal.h"

enum dialect {
	DIALECT_NG,
	DIALECT_RTPPROXY,
	DIALECT_LEGS,
	DIALECT_COUNT
};

static const char *const remedies[REMEDY_COUNT][DIALECT_COUNT] = {
	[REMEDY_ASYMMETRIC] = { "the ng flag asymmetric",
				"the modifier A (the flag a, in the proxy's script)",
				"the latch setting asymmetric" },
	[REMEDY_OPEN] = { ", as does the ng flag latch=open", "",
			  ", as does the leg's latch setting open" },
	[REMEDY_HANDOVER] = { "a new offer and answer, or the ng flag media-handover",
			      "a new offer and answer", "its new address, or relatch, on its leg" },
	[REMEDY_RELATCH] = { "a new offer and answer", "a new offer and answer",
			     "relatch on its leg" },
	[REMEDY_INTERFACE] = { "the ng key direction",
			       "the modifiers I and E (the flags i and e, in the proxy's script)",
			       "its leg's interface" },
	[REMEDY_CONVERT] = { ", or have the relay convert, with the ng key transport-protocol", "",
			     ", or give the relay the keys of both legs" },
};

const char *why_remedy(const struct inquiry *inquiry, enum remedy remedy)
{
	const struct leg *leg = inquiry->flow->leg;

	if (inquiry->flow->stream->mux == RTCP_UNKNOWN)
		return remedies[remedy][DIALECT_RTPPROXY];
	if (leg->placed || leg_partner(inquiry->call, leg) == leg)
		return remedies[remedy][DIALECT_LEGS];
	return remedies[remedy][DIALECT_NG];
}
