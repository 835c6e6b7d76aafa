/* SPDX-License-Identifier: BSD-2-Clause */
/* What one party's media is, and whether the other party can make anything of it. */
#pragma once

#include "call/call.h"
#include "sdp/codec_names.h"
#include "table/report.h"

/* Why RTP that passes the relay gives no sound. Each explains those after it. */
enum media_fault {
	MEDIA_FINE,
	MEDIA_PROTECTION_DIFFERS, /* the two SDPs agree on no way to protect it */
	MEDIA_NO_COMMON_CODEC,
	MEDIA_EMPTY,
	MEDIA_UNLISTED_TYPE, /* the receiver's SDP does not have its payload type */
};

enum media_fault media_fault(const struct call *call, const struct call_flow *flow,
			     const struct flow_report *report);

/* Finds the codec that the party sends or, until it does, the first that both parties list. */
bool media_codec(const struct call *call, const struct call_flow *flow,
		 const struct flow_report *report, struct codec *codec);

/* Was the party's last packet comfort noise, after which it may send nothing for a while? */
bool media_is_quiet(const struct call *call, const struct call_flow *flow,
		    const struct flow_report *report);

/* Returns what the other party has said of the flow's stream, or NULL. */
const struct stream *media_far_stream(const struct call *call, const struct call_flow *flow);

/* What lies between a party and the relay, as its latch and its SDP show it. */
enum nat {
	NAT_UNKNOWN,
	NAT_NONE,
	NAT_PORT_KEPT,
	NAT_PORT_CHANGED,
	NAT_REBOUND,
};

enum nat media_nat(const struct call_flow *flow, const struct flow_report *report);

/* "none", "port_kept", "port_changed" or "rebound"; NULL for NAT_UNKNOWN. */
const char *nat_name(enum nat nat);
