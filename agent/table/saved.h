/* SPDX-License-Identifier: BSD-2-Clause */
/* What a flow has learned from packets, as a call's record keeps it. */
#pragma once

#include "table/row.h"
#include "table/saved_srtp.h"

#define SAVED_UFRAG_SIZE 9

/* An exchange that the flow had yet to undergo: a call is recorded before it changes. */
struct pending_exchange {
	enum exchange kind;
	__u64 time;
	struct flow_party party; /* as it was until then */
};

struct saved_flow {
	struct endpoint source;
	enum latch_strength strength;
	enum rank rank;
	struct relatch relatch; /* those still in force */
	struct pending_exchange exchange;
	bool has_ssrc;
	struct rtp_source stream;
	bool has_rtcp_ssrc;
	__u32 rtcp_ssrc;
	__u32 srtcp_index; /* the highest seen, plus one; 0 if none */
	struct tally accepted;
	struct tally sent;
	__s32 lost;

	/* The rest is not the row's. It is filled in and read by crypto/. */
	char nominated_under[SAVED_UFRAG_SIZE]; /* our ufrag, once the party has used it so */
	/* These are checksums of the SDES key that each stream came under; 0 for an earlier key. */
	__u32 stream_key;
	__u32 rtcp_key;
	struct saved_srtp srtp;
};

/* `pending` is what the next row_apply() will be given. */
void saved_flow_take(const struct table *table, flow_id id, enum exchange pending,
		     struct saved_flow *saved);

/* Comes after row_apply(). An adopted row that has had packets of its own stays as it is. */
void saved_flow_restore(struct table *table, flow_id id, const struct saved_flow *saved);
