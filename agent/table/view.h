/* SPDX-License-Identifier: BSD-2-Clause */
/* Copies of what a row holds, each taken at one moment. */
#pragma once

#include "flow_table.h"

/* What signalling and the latching rules have made of a flow. */
struct flow_view {
	struct endpoint local;
	unsigned int address; /* of `local`, as an index into relay_config.addresses */
	enum flow_kind kind;
	__u16 flags; /* enum flow_flags */
	enum reason mute;
	__u8 tos;
	flow_id peer;
	struct flow_party party;
	struct latch latch;
	bool latched;
	bool follows_latch; /* the destination is the latch, and not the fallback address */
	struct endpoint destination; /* where media for the party goes; not set if nowhere */
	struct hop hop;		     /* to the destination */
	__u64 heard;		     /* when the party was last heard; 0 if never */
};

static inline bool view_is_latched_to(const struct flow_view *view, const struct endpoint *source)
{
	return view->latched && endpoint_equal(&view->latch.source, source);
}

/* How far the party's streams have come, on either path. A key check tells a replay by it. */
struct flow_progress {
	__u64 packets; /* accepted from the party */
	bool has_current, has_previous, has_rtcp;
	struct rtp_source current, previous; /* its last two SSRCs */
	__u32 rtcp_ssrc;
	__u32 srtcp_next; /* the highest SRTCP index that has passed, plus one */
};
