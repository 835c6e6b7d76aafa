/* SPDX-License-Identifier: BSD-2-Clause */
/* The SRTP program's dealings with the frame: taking the payload out, and putting another in. */
#pragma once

#include "job.h"

#define PIECE 32 /* bytes that are copied for each test of the frame's end */

static __always_inline bool copy_piece(const frame_ctx *ctx, void *payload, struct cipher *cipher,
				       __u64 at, const bool out)
{
	__u64 *framed, *text;

	barrier_var(at);
	at %= TEXT_OFFSETS;
	framed = payload + at;
	text = (__u64 *)&cipher->text[at];
	if ((void *)framed + PIECE > frame_end(ctx))
		return false;
	__builtin_memcpy(out ? framed : text, out ? text : framed, PIECE);
	return true;
}

/*
 * Copies `length` bytes between the frame and the text. The last piece overlaps its neighbour. The
 * kernel's helpers take over twice as long, so they get only a payload that is very short, or lies
 * in several buffers.
 */
static __always_inline bool copy_text(frame_ctx *ctx, struct cipher *cipher, bool ipv6,
				      __u32 length, const bool out)
{
	void *payload = frame_start(ctx) + payload_offset(ipv6);
	/* copy_bytes() says why the size is put so. */
	__u64 last = length - 1ULL;

	barrier_var(last);
	if (!cipher || last >= TEXT_OFFSETS)
		return false;
	if (length >= PIECE && copy_piece(ctx, payload, cipher, length - PIECE, out)) {
#pragma nounroll
		for (__u64 at = 0; at < TEXT_OFFSETS && at + PIECE < length; at += PIECE)
			if (!copy_piece(ctx, payload, cipher, at, out))
				return false;
		return true;
	}
	return !(out ? frame_store(ctx, payload_offset(ipv6), (void *)cipher->text, last + 1)
		     : frame_load(ctx, payload_offset(ipv6), cipher->text, last + 1));
}

CIPHER_STEP int load_text(frame_ctx *ctx, struct cipher *cipher, __u32 ipv6, __u32 length)
{
	return copy_text(ctx, cipher, ipv6, length, false);
}

CIPHER_STEP int store_text(frame_ctx *ctx, struct cipher *cipher, __u32 ipv6, __u32 length)
{
	return copy_text(ctx, cipher, ipv6, length, true);
}

/* Returns the folded sum of `length` bytes of text. What followed them is lost. */
CIPHER_STEP int sum_text(struct cipher *cipher, __u32 length)
{
	__u64 sum = 0;

	if (!cipher)
		return 0;
	clear_chunk(cipher, length);
	for (__u64 at = 0; at < TEXT_OFFSETS && at < length; at += CHUNK) {
		const __u32 *words = text_at(cipher, at);

#pragma unroll
		for (int i = 0; i < CHUNK / 4; i++)
			sum += words[i];
	}
	return sum_fold(sum);
}

static __always_inline __u64 sum_pseudo_header(const struct ip *from, const struct ip *to,
					       const struct packet *packet)
{
	return sum_ip(from) + sum_ip(to) + bpf_htons(IPPROTO_UDP) +
	       bpf_htons(packet->length + sizeof(struct udphdr));
}

static __always_inline __u16 checksum_text(struct cipher *cipher, const struct packet *packet,
					   __u64 pseudo, __u64 port_sum)
{
	return finish_checksum(pseudo + port_sum +
			       bpf_htons(packet->length + sizeof(struct udphdr)) +
			       (__u16)sum_text(cipher, packet->length));
}

/*
 * Copies the payload, and checks what a new tag and a new checksum would hide: damage to plain RTP.
 * rewrite.h says what an unfinished checksum is, and why one in 65,535 could be of either kind.
 */
static __always_inline int srtp_read_frame(frame_ctx *ctx, struct srtp_job *job)
{
	const struct packet *packet;
	const struct flow *flow;
	__u32 header;
	__u16 pseudo;
	bool right;

	packet = &job->packet;
	job->moved = payload_offset(job->frame.ipv6);
	if (packet->length > TEXT_MAX ||
	    !load_text(ctx, &job->cipher, job->frame.ipv6, packet->length))
		return LEAVE_TO_STACK;
	header = PACKET_HEAD + (job->cipher.text[0] & 0xf) * 4;
	if (job->cipher.text[0] & RTP_EXTENDED)
		header += 4 + bpf_ntohs(*(__be16 *)text_at(&job->cipher, header + 2)) * 4;
	job->cipher.header = header;

	job->unfinished = false;
	pseudo = sum_fold(sum_pseudo_header(&packet->source.ip, &job->frame.destination, packet));
	if (!job->frame.checksum || (job->frame.checksum == pseudo ? job->native : job->in.secure))
		return REASON_NONE;
	right = job->frame.checksum ==
		checksum_text(&job->cipher, packet, pseudo,
			      sum_ports(packet->source.port, job->frame.port));
	if (job->frame.checksum != pseudo)
		return right ? REASON_NONE : REASON_DAMAGED;
	flow = flow_row(job->id);
	if (!flow)
		return LEAVE_TO_STACK;
	job->unfinished = !right || flow->cold->meter.unfinished;
	flow->cold->meter.unfinished = job->unfinished;
	return REASON_NONE;
}

static __always_inline bool srtp_can_send(const frame_ctx *ctx, const struct srtp_job *job)
{
	return can_send(ctx, &job->frame, &job->sent, &job->egress, job->native) &&
	       (!job->unfinished || finishes_checksums(&job->egress.hop));
}

/*
 * Makes the frame big enough for `job->sent`. If it returns false, the datagram is as it came.
 *
 * An XDP frame often has no room at its tail, and then its head is moved. That will not do for an
 * unfinished checksum, since the kernel remembers where the UDP header lies.
 */
static __always_inline bool srtp_make_room(frame_ctx *ctx, struct srtp_job *job)
{
	int at_head, at_tail;

	at_head = (int)payload_offset(!ip_is_v4(&job->egress.to.ip)) - (int)job->moved;
	at_tail = (int)(job->moved + job->sent.length - frame_size(ctx));
	if (at_tail > 0 && frame_resize(ctx, at_tail)) {
		if (AT_TC || job->unfinished)
			return false;
		at_head += at_tail;
	}
	if (at_head && frame_grow_head(ctx, at_head))
		return false;
	job->moved += at_head;
	return true;
}

static __always_inline bool srtp_store_text(frame_ctx *ctx, struct srtp_job *job, bool ipv6)
{
	int excess = (int)(frame_size(ctx) - payload_offset(ipv6) - job->sent.length);

	return !(excess && frame_resize(ctx, -excess)) &&
	       store_text(ctx, &job->cipher, ipv6, job->sent.length);
}

/* Writes the whole frame anew, after srtp_make_room(). */
static __always_inline bool srtp_write_frame(frame_ctx *ctx, struct srtp_job *job)
{
	const struct egress *egress;
	const struct flow *flow;
	const struct ip *from;
	__u64 pseudo;
	__u16 checksum;
	bool ipv6;

	egress = &job->egress;
	from = &relay_address(egress->address)->ip;
	pseudo = sum_pseudo_header(from, &egress->to.ip, &job->sent);
	checksum = job->unfinished ? sum_fold(pseudo)
				   : checksum_text(&job->cipher, &job->sent, pseudo,
						   sum_ports(egress->port, egress->to.port));
	flow = flow_row(job->id);
	ipv6 = !ip_is_v4(&egress->to.ip);
	if (!flow || !srtp_store_text(ctx, job, ipv6))
		return false;
	return ipv6 ? write_ipv6(ctx, &job->sent, egress, from, checksum)
		    : write_ipv4(ctx, &job->sent, egress, from, checksum, flow->hot);
}
