/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The fast path in XDP. Each program is marked as knowing of frames in several buffers, since a
 * driver with a jumbo MTU takes no other kind.
 */
#include "hook_xdp.h"

#include "relay.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* Each mode has a program of its own, since a program cannot ask which it is running in. */

SEC("xdp.frags")
int latchd_native(struct xdp_md *ctx)
{
	return relay(ctx, true);
}

SEC("xdp.frags")
int latchd_generic(struct xdp_md *ctx)
{
	return relay(ctx, false);
}

/* This one is attached to nothing. The other two hand it their packets (srtp/job.h). */
SEC("xdp.frags")
int latchd_srtp(struct xdp_md *ctx)
{
	return srtp_relay(ctx);
}
