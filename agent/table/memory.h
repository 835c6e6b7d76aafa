/* SPDX-License-Identifier: BSD-2-Clause */
/* What a flow has learned from packets, as a call's record keeps it. */
#pragma once

#include "forward/datapath.h"
#include "forward/terms.h"

/* An exchange that the flow had yet to undergo: a call is recorded before it changes. */
struct pending_exchange {
	enum exchange kind;
	__u64 time;
	struct flow_party party; /* as it was until then */
};

struct flow_memory {
	struct endpoint source;
	enum grip grip;
	enum rank rank;
	struct latch_terms terms; /* those still in force */
	struct pending_exchange exchange;
	char nominated_under[ICE_UFRAG_LENGTH + 1]; /* our ufrag, once the party has used it so */
	bool has_ssrc;
	struct rtp_source stream;
	bool has_rtcp_ssrc;
	__u32 rtcp_ssrc;
	__u32 srtcp_index; /* the highest seen, plus one; 0 if none */
	/* A checksum of the SDES key that each of those came under; 0 if of an earlier one. */
	__u32 stream_key;
	__u32 rtcp_key;
	struct tally accepted;
	__s32 lost;
};

/* `pending` is what the next flow_apply() will be given. */
void flow_remember(const struct datapath *datapath, flow_id id, enum exchange pending,
		   struct flow_memory *memory);

/*
 * Gives a reclaimed flow its memory back, after flow_apply(): on another host, or where no table
 * was pinned. An adopted flow that has had packets of its own knows better, and keeps its row.
 */
void flow_restore(struct datapath *datapath, flow_id id, const struct flow_memory *memory);
