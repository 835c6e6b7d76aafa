/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Handing a packet to the SRTP program. It is reached by a tail call, since as a function it would
 * need more stack than the stages before it leave.
 */
#pragma once

#include "../shortcut.h"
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

/* Says what the full stages would have found, from a shortcut and its hint. */
static __always_inline void srtp_recall_job(struct srtp_job *job, const struct shortcut_copy *taken,
					    const struct srtp_hint *hint, const bool ipv6)
{
	const struct rewrite_template *rewrite = &taken->rewrite;
	const struct hop *device = &relay_address(rewrite->device)->device;
	struct egress *egress = &job->egress;

	*egress = (struct egress){
		.to.ip = ipv6 ? taken->to : ip_from_v4(0),
		.to.port = bpf_ntohs(rewrite->to_port),
		.hop = { .ifindex = device->ifindex,
			 .mtu = rewrite->mtu * MTU_UNIT,
			 .state = HOP_READY,
			 .abilities = hint->abilities },
		.port = bpf_ntohs(rewrite->from_port),
		.address = rewrite->address,
		.tos = rewrite->tos,
		.flow = hint->peer,
	};
	egress->to.ip.words[3] = rewrite->to;
	mac_copy(egress->hop.to, &rewrite->next_hop);
	mac_copy(egress->hop.from, device->from);
	job->rule = (struct flow_rule){ .peer = hint->peer, .flags = hint->flags };
	job->in = (struct srtp_use){ .secure = hint->contexts.in, .number = hint->contexts.in };
	job->out = (struct srtp_use){ .secure = hint->contexts.out, .number = hint->contexts.out };
	job->withheld = REASON_NONE;
}

static __always_inline bool srtp_job_by_shortcut(frame_ctx *ctx, struct srtp_job *job, __u64 now,
						 const bool ipv6)
{
	const void *ip = frame_start(ctx) + sizeof(struct ethhdr);
	const struct udphdr *udp = ip + ip_header_size(ipv6);
	const struct srtp_hint *hint = srtp_hint_of(job->id);
	const struct flow *flow = flow_row(job->id);
	struct packet *packet = &job->packet;
	struct shortcut_copy taken;
	__u32 build;

	if (!hint || !flow || (const void *)(udp + 1) > frame_end(ctx) ||
	    !read_frame(ctx, ipv6, &job->frame, packet) || packet->kind != PACKET_RTP ||
	    !shortcut_take(job->id, flow, ip, udp, now, &taken, ipv6, SHORTCUT_FOR_SRTP))
		return false;
	packet->now = now;
	build = hint->build;
	srtp_recall_job(job, &taken, hint, ipv6);
	fence();
	/* The shortcut has the MTU rounded down, so the full stages judge what comes near it. */
	if (READ_ONCE(flow->hot->shortcut.sequence) == taken.sequence &&
	    build == taken.sequence / SHORTCUT_STEP && (job->in.secure || job->out.secure) &&
	    !flow_withholds(flow, &job->rule, packet) &&
	    packet_size(packet) + TAG_MAX <= job->egress.hop.mtu)
		return true;
	flow_leave(flow);
	return false;
}

/* Writes the job for RTP in an established call. If it returns true, flow_leave() is due. */
RARE int srtp_take_shortcut(frame_ctx *ctx, flow_id id, __u64 now, __u32 ipv6, __u32 native)
{
	struct srtp_job *job = cpu_srtp_job();

	if (!job)
		return false;
	job->id = id;
	job->native = native;
	return ipv6 ? srtp_job_by_shortcut(ctx, job, now, true)
		    : srtp_job_by_shortcut(ctx, job, now, false);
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
