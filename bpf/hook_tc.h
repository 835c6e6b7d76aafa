/* SPDX-License-Identifier: BSD-2-Clause */
/* How the stages reach a frame at the traffic-control hook. hook_xdp.h explains the names. */
#pragma once

#include <linux/if_ether.h>
#include <linux/pkt_cls.h>

#include "relay_config.h"

#define AT_TC true

/* This action gives the device's other filters their turn. */
#define ACTION_PASS TC_ACT_UNSPEC
#define ACTION_DROP TC_ACT_SHOT

typedef struct __sk_buff frame_ctx;

#define frame_load		 bpf_skb_load_bytes
#define frame_store(ctx, ...)	 bpf_skb_store_bytes(ctx, __VA_ARGS__, 0)
#define frame_resize(ctx, delta) bpf_skb_change_tail(ctx, (ctx)->len + (delta), 0)

static __always_inline __u32 frame_size(const frame_ctx *ctx)
{
	return ctx->len;
}

/* The head of a socket buffer changes its size only from one IP family to the other. */
static __always_inline long frame_grow_head(frame_ctx *ctx, int growth)
{
	return bpf_skb_change_proto(ctx, bpf_htons(growth > 0 ? ETH_P_IPV6 : ETH_P_IP), 0);
}

static __always_inline __u32 frame_device(const frame_ctx *ctx,
					  const struct relay_config *config __attribute__((unused)))
{
	return ctx->ifindex;
}

/* Is it from a program on this host? */
static __always_inline bool frame_is_local(const frame_ctx *ctx)
{
	return ctx->ifindex == LOOPBACK_IFINDEX;
}

static __always_inline __u8 frame_needs(const frame_ctx *ctx, const struct hop *hop,
					bool changes_family,
					const bool native __attribute__((unused)))
{
	return frame_is_local(ctx) ? hop_needs_from_host(hop, changes_family) : HOP_TAKES_FROM_TC;
}

/*
 * A packet may bear the sum of its bytes, which a receiver on this host would trust even after we
 * had changed them. A change of size is the one way to have it forgotten.
 */
static __always_inline bool forget_sum(frame_ctx *ctx)
{
	return bpf_csum_update(ctx, 0) < 0 || (!frame_resize(ctx, 1) && !frame_resize(ctx, -1));
}

/* Each redirect clears the time of arrival, which fq would take for a far time of departure. */
static __always_inline int frame_send(frame_ctx *ctx, const struct hop *hop)
{
	if (likely(!(hop->abilities & HOP_TAKES_ROUTED)))
		return (int)bpf_redirect(hop->ifindex, 0);
	forget_sum(ctx);
	return frame_is_local(ctx) ? TC_ACT_OK : (int)bpf_redirect_neigh(hop->ifindex, NULL, 0, 0);
}
