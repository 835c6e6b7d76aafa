/* SPDX-License-Identifier: BSD-2-Clause */
/* What signalling settles for a flow. It is plain data, which call/ gives to flow_apply(). */
#pragma once

#include "crypto/dtls/terms.h"
#include "crypto/keys.h"
#include "crypto/protection.h"
#include "forward/controls.h"
#include "table/row.h"

enum latch_policy {
	LATCH_RESTRICTED,
	LATCH_OPEN,
	LATCH_AUTHENTICATED
};

struct tcp_terms {
	bool connect; /* the party insists on being passive: connect to party.fallback */
	bool fresh;   /* a=connection:new: an exchange ends the connection that there is */
	bool awaited; /* a re-offer awaits its answer */
};

struct flow_terms {
	enum flow_kind kind;
	enum latch_policy policy;
	__u16 flags;	  /* of FLOW_SIGNALLED, FLOW_ASYMMETRIC, FLOW_NAT_WAIT, FLOW_HANDOVER and
			     FLOW_COPIED */
	enum reason mute; /* LOSING_BRANCH, BLOCKED, GATED or ENDED, if any */
	__u8 tos;
	flow_id peer; /* NO_FLOW if there is none */
	flow_id rtcp_peer;
	struct flow_controls controls;
	flow_id bucket; /* under a limit, the one flow of the leg whose token bucket they all share
			 */

	/* These are as in struct flow_party. A party on hold by c=0.0.0.0 keeps its old ones. */
	struct endpoint sdp;
	struct endpoint fallback;
	struct ip signalled;

	__u32 clocks[FLOW_CLOCKS]; /* of what the party sends */
	struct flow_keys keys;
	struct protection protection;
	struct bundle bundle;
	struct dtls_terms dtls;
	struct tcp_terms tcp;
};
