/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Building and taking a flow's shortcut. It only remembers what the full stages decided, so it can
 * be voided at any time, and decides nothing itself.
 *
 * A builder reads the epoch before the two flows' states, and stamps its work with it. A commit
 * that it missed raises the epoch later, so the shortcut is then void. Builders exclude each other
 * with a compare-and-swap on the stamp, and a taker reads the stamp again after the contents.
 */
#pragma once

#include "admit.h"
#include "maps.h"

#define BUILDING 1 /* no epoch is odd */

static __always_inline bool shortcut_is_stale(const struct flow *flow)
{
	return READ_ONCE(flow->hot->shortcut.built) != READ_ONCE(flow->hot->shortcut.epoch);
}

/* Reads the flow's latch and its peer's way. False if RTP needs more thought than that. */
static __always_inline bool shortcut_find(flow_id id, const struct flow *flow,
					  struct endpoint *source, struct way *way)
{
	__u32 version;
	const struct flow_head *head = &flow_read_begin(flow, &version)->head;
	const struct flow *peer = flow_row(head->rule.peer);
	bool plain = head->latch.grip == GRIP_FIRM && !flow_is_opaque(&head->rule) &&
		     !head->rule.mute && !(head->rule.flags & FLOW_CAPTURED);

	*source = head->latch.source;
	if (!flow_read_end(flow, version) || !plain || !peer)
		return false;
	/* A commit to the peer voids the shortcut of the flow that it names, and of no other. */
	if (flow_read_begin(peer, &version)->head.rule.peer != id || !flow_read_way(peer, way) ||
	    !flow_read_end(peer, version))
		return false;
	return !way_withholds(way) && ip_is_v4(&source->ip) && ip_is_v4(&way->to.ip);
}

RARE int shortcut_build(flow_id id, __u32 payload_type)
{
	struct flow *flow = flow_row(id);
	struct shortcut *shortcut;
	struct endpoint source;
	__u32 built, epoch;
	struct way way;

	if (!flow)
		return 0;
	shortcut = &flow->hot->shortcut;
	built = READ_ONCE(shortcut->built);
	if (built == BUILDING ||
	    __sync_val_compare_and_swap(&shortcut->built, built, BUILDING) != built)
		return 0;
	epoch = READ_ONCE(shortcut->epoch);
	fence();

	shortcut->source_port = 0;
	if (shortcut_find(id, flow, &source, &way)) {
		shortcut->source = source.ip.words[3];
		shortcut->source_port = source.port;
		shortcut->to = way.to.ip.words[3];
		shortcut->to_port = way.to.port;
		shortcut->port = way.port;
		shortcut->address = way.address;
		shortcut->tos = way.tos;
		shortcut->hop = way.hop;
	}
	shortcut->clock = flow_clock(flow, payload_type);
	fence();
	WRITE_ONCE(shortcut->built, epoch);
	return 0;
}

/* For IPv4 RTP: if it is from the latched source and may go on, fills `way`. */
static __always_inline bool shortcut_take(const struct flow *flow, const struct packet *packet,
					  struct way *way)
{
	const struct shortcut *shortcut = &flow->hot->shortcut;
	__u32 epoch = READ_ONCE(shortcut->epoch);

	if (READ_ONCE(shortcut->built) != epoch)
		return false;
	fence();
	if (shortcut->source != packet->source.ip.words[3] ||
	    shortcut->source_port != packet->source.port || !packet->source.port)
		return false;
	*way = (struct way){ .to = { .ip = ip_from_v4(shortcut->to), .port = shortcut->to_port },
			     .hop = shortcut->hop,
			     .port = shortcut->port,
			     .address = shortcut->address,
			     .tos = shortcut->tos };
	fence();
	return READ_ONCE(shortcut->built) == epoch;
}

/* One entry of flow->cold->clocks, from a line that is already in the cache; or 0. */
static __always_inline __u32 shortcut_clock(const struct flow *flow)
{
	return shortcut_is_stale(flow) ? 0 : READ_ONCE(flow->hot->shortcut.clock);
}
