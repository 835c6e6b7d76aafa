/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Handing a packet to the SRTP program. It is reached by a tail call, since as a function it would
 * need more stack than the stages before it leave.
 */
#pragma once

#include "../rewrite.h"
#include "cipher.h"

/* A packet's use of one context. */
struct srtp_use {
	__u64 index;
	__u32 number;  /* of the context */
	__u32 version; /* of its keys, when they were first read */
	__u32 place;   /* of the stream */
	__u32 sent_ssrc;
	__u32 tag_length; /* 0 if that side is plain */
	bool secure;
	bool fresh;
	bool has_others;
};

struct srtp_job {
	struct packet packet;
	struct flow_rule rule;
	struct frame frame;
	struct egress egress;
	struct srtp_use in;
	struct srtp_use out;
	flow_id id;
	__u32 withheld; /* enum reason: why the packet goes no further even if its tag is good */
	bool native;

	bool unfinished; /* the device is to finish the UDP checksum */
	__u32 moved;	 /* where the payload that arrived lies in the frame now */
	struct packet sent;
	struct cipher cipher;
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct srtp_job);
} srtp_jobs SEC(".maps");

static __always_inline struct srtp_job *cpu_srtp_job(void)
{
	__u32 only = 0;

	return bpf_map_lookup_elem(&srtp_jobs, &only);
}

/* Writes the job for the packet in the scratch space. Returns false if the agent must do it. */
RARE int srtp_write_job(flow_id id, const struct frame *frame, const struct egress *egress,
			__u32 withheld, __u32 native)
{
	const struct scratch *scratch = cpu_scratch();
	struct srtp_job *job = cpu_srtp_job();
	const struct flow *flow = flow_row(id);
	__u32 version;

	if (!scratch || !job || !flow || !frame || !egress || scratch->packet.kind != PACKET_RTP ||
	    (scratch->rule.flags & (FLOW_BUNDLED | FLOW_SRTP)) == FLOW_BUNDLED)
		return false;
	job->packet = scratch->packet;
	job->frame = *frame;
	job->egress = *egress;
	job->id = id;
	job->withheld = withheld;
	job->native = native;
	job->rule = scratch->rule;
	job->in = (struct srtp_use){ .secure = scratch->rule.flags & FLOW_SRTP };
	job->out =
		(struct srtp_use){ .secure = !withheld && egress->secure, .number = egress->srtp };
	if (!job->in.secure)
		return true;
	job->in.number = flow_read_begin(flow, &version)->party.srtp.in;
	return flow_read_end(flow, version);
}

/* Whatever fails here, the packet goes to the agent as it came, and never onward. */
static __always_inline int srtp_hand_over(frame_ctx *ctx, flow_id id, const struct frame *frame,
					  const struct egress *egress, enum reason withheld,
					  const bool native)
{
	if (srtp_write_job(id, frame, egress, withheld, native))
		bpf_tail_call(ctx, &tail_calls, TAIL_CALL_SRTP);
	return LEAVE_TO_STACK;
}
