/* SPDX-License-Identifier: BSD-2-Clause */
/* How the stages reach a frame in XDP. hook_tc.h has the same names, for the other hook. */
#pragma once

#include "relay_config.h"

#define AT_TC false

#define ACTION_PASS XDP_PASS
#define ACTION_DROP XDP_DROP

typedef struct xdp_md frame_ctx;

#define frame_load   bpf_xdp_load_bytes
#define frame_store  bpf_xdp_store_bytes
#define frame_resize bpf_xdp_adjust_tail

/* This counts the first buffer alone, so a datagram that needs several is left to the stack. */
static __always_inline __u32 frame_size(const frame_ctx *ctx)
{
	__u64 size = (void *)(long)ctx->data_end - (void *)(long)ctx->data;

	/* The barrier stops clang from adding to a pointer in 32 bits, which the verifier forbids.
	 */
	barrier_var(size);
	return size;
}

/* Adds to the room before the payload, or takes from it. The caller writes all headers anew. */
static __always_inline long frame_grow_head(frame_ctx *ctx, int growth)
{
	return bpf_xdp_adjust_head(ctx, -growth);
}

/* A bond's program runs on its members, and sees their indexes. */
static __always_inline __u32 frame_device(const frame_ctx *ctx, const struct relay_config *config)
{
	const struct bond_member *member = &config->members[ctx->ingress_ifindex % MEMBER_SLOTS];

	return member->ifindex == ctx->ingress_ifindex ? member->bond : ctx->ingress_ifindex;
}

static __always_inline bool frame_is_local(const frame_ctx *ctx __attribute__((unused)))
{
	return false;
}

/* Returns the hop_abilities of which the hop needs one. */
static __always_inline __u8 frame_needs(const frame_ctx *ctx __attribute__((unused)),
					const struct hop *hop __attribute__((unused)),
					bool changes_family __attribute__((unused)),
					const bool native)
{
	return native ? HOP_TAKES_FRAMES : HOP_TAKES_SKBS;
}

static __always_inline int frame_send(const frame_ctx *ctx, const struct hop *hop)
{
	return hop->ifindex == ctx->ingress_ifindex ? XDP_TX : (int)bpf_redirect(hop->ifindex, 0);
}
