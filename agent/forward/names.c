/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/names.h"

struct words {
	const char *name;
	const char *text;
};

#define REASON_WORDS(id, name, text) [REASON_##id] = { name, text },
static const struct words reasons[] = { [REASON_NONE] = { "none", "nothing is wrong" },
					REASONS(REASON_WORDS) };

#define CAUSE_WORDS(id, name, text) [CAUSE_##id] = { name, text },
static const struct words causes[] = { [CAUSE_NONE] = { "none", "it was restored" },
				       LATCH_CAUSES(CAUSE_WORDS) };

static const struct words ranks[] = {
	[RANK_NONE] = { "none", "not latched" },
	[RANK_PROVEN] = { "proven", "proven by a key" },
	[RANK_EXACT] = { "exact", "the address and port in the SDP" },
	[RANK_ADDRESS] = { "address", "an address that signalling named" },
	[RANK_NETWORK] = { "network", "in an allowed network" },
	[RANK_STRANGER] = { "stranger", "an address that signalling did not name" },
};

static const struct words hop_states[] = {
	[HOP_UNKNOWN] = { "unknown", "the destination is not known yet" },
	[HOP_READY] = { "ready", "the route and the neighbour are known" },
	[HOP_LEARNED] = { "learned", "media goes back the way that the party's came" },
	[HOP_NO_NEIGHBOUR] = { "no_neighbour", "the next hop's link address is not known" },
	[HOP_NO_ROUTE] = { "no_route", "there is no route to the destination" },
	[HOP_NO_XDP] = { "no_xdp", "the way out needs the kernel's stack" },
	[HOP_LOCAL] = { "local", "the destination is on this host" },
	[HOP_RELAY] = { "relay", "the destination is another port of this relay" },
	[HOP_FORBIDDEN] = { "forbidden", "the destination is not a valid party" },
};

static const struct words strengths[] = {
	[STRENGTH_NONE].name = "none",
	[STRENGTH_SOFT].name = "soft",
	[STRENGTH_FIRM].name = "firm",
};

static const struct words kinds[] = {
	[FLOW_FREE].name = "free", [FLOW_IDLE].name = "idle",	[FLOW_RTP].name = "rtp",
	[FLOW_RTCP].name = "rtcp", [FLOW_MUXED].name = "muxed", [FLOW_OPAQUE].name = "opaque",
	[FLOW_TCP].name = "tcp",
};

static const struct words protections[] = {
	[PROTECTION_NONE].name = "none",
	[PROTECTION_END_TO_END].name = "end-to-end",
	[PROTECTION_SDES].name = "sdes",
	[PROTECTION_DTLS].name = "dtls",
};

static const struct words policies[] = {
	[LATCH_RESTRICTED].name = "restricted",
	[LATCH_OPEN].name = "open",
	[LATCH_AUTHENTICATED].name = "authenticated",
};

/* A number from an adopted table may be one that only a later release has a word for. */
#define DEFINE_WORD(function, type, table, field)                                            \
	const char *function(type value)                                                     \
	{                                                                                    \
		return (size_t)value < ARRAY_SIZE(table) ? (table)[value].field : "unknown"; \
	}

DEFINE_WORD(reason_name, enum reason, reasons, name)
DEFINE_WORD(reason_text, enum reason, reasons, text)
DEFINE_WORD(cause_name, enum latch_cause, causes, name)
DEFINE_WORD(cause_text, enum latch_cause, causes, text)
DEFINE_WORD(rank_name, enum rank, ranks, name)
DEFINE_WORD(rank_text, enum rank, ranks, text)
DEFINE_WORD(hop_state_name, enum hop_state, hop_states, name)
DEFINE_WORD(hop_state_text, enum hop_state, hop_states, text)
DEFINE_WORD(strength_name, enum latch_strength, strengths, name)
DEFINE_WORD(flow_kind_name, enum flow_kind, kinds, name)
DEFINE_WORD(protection_name, enum protection_mode, protections, name)
DEFINE_WORD(latch_policy_name, enum latch_policy, policies, name)

int latch_policy_parse(struct span name, enum latch_policy *policy)
{
	for (size_t i = 0; i < ARRAY_SIZE(policies); i++) {
		if (span_is_like(name, policies[i].name)) {
			*policy = (enum latch_policy)i;
			return 0;
		}
	}
	return -EINVAL;
}
