/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Fetching all that a conversion will read at once. A flow's rule names its peer, and the peer's
 * names a context, so with thousands of calls a packet would wait for one cache miss after another.
 *
 * So each conversion leaves a hint for the flow's next packet. The hints fill so few pages that
 * they stay in the TLB, and one arrives long before a row would. It decides nothing, and so may be
 * wrong.
 */
#pragma once

#include "../maps.h"

struct srtp_hint {
	flow_id peer;
	struct srtp_numbers contexts; /* the flow's own to receive under, and the peer's to send */
};

/* The agent gives it an entry for each even row. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct srtp_hint);
} srtp_hints SEC(".maps");

static __always_inline struct srtp_hint *srtp_hint_of(flow_id id)
{
	__u32 pair = id / 2;

	return bpf_map_lookup_elem(&srtp_hints, &pair);
}

static __always_inline void srtp_leave_hint(flow_id id, flow_id peer, __u16 in, __u16 out)
{
	struct srtp_hint *hint = srtp_hint_of(id);

	/* A line that is only read can stay in the cache of every CPU. */
	if (hint && (hint->peer != peer || hint->contexts.in != in || hint->contexts.out != out))
		*hint = (struct srtp_hint){ peer, { in, out } };
	if (!config.has_converted)
		config.has_converted = true;
}

static __always_inline void srtp_drop_hint(flow_id id)
{
	struct srtp_hint *hint = srtp_hint_of(id);

	if (hint)
		*hint = (struct srtp_hint){ 0 };
}

static __always_inline void srtp_prefetch_context(__u32 number)
{
	const struct srtp_fast_keys *keys = bpf_map_lookup_elem(&srtp_keys, &number);
	const struct srtp_context *context = bpf_map_lookup_elem(&srtp_contexts, &number);

	if (!keys || !context)
		return;
	prefetch(keys->version);
	prefetch(context->streams[0].ssrc);
	prefetch(keys->rounds[0].packed[0]);
	prefetch(keys->rounds[4].packed[0]);
	prefetch(keys->rounds[8].packed[0]);
}

static __always_inline void srtp_prefetch_row(const struct flow *flow)
{
	prefetch(flow->cold->state.head.version);
	prefetch(flow->cold->state.party.srtp.in);
	prefetch(flow_warm(flow)->sent.packets);
}

RARE int srtp_prefetch(flow_id id, flow_id peer_id, __u32 in, __u32 out)
{
	const struct flow *flow = flow_row(id), *peer = flow_row(peer_id);

	if (!flow || !peer)
		return 0;
	srtp_prefetch_row(flow);
	srtp_prefetch_row(peer);
	srtp_prefetch_context(in);
	srtp_prefetch_context(out);
	return 0;
}

static __always_inline void srtp_follow_hint(flow_id id)
{
	const struct srtp_hint *hint = unlikely(config.has_converted) ? srtp_hint_of(id) : NULL;

	if (hint && (hint->contexts.in || hint->contexts.out))
		srtp_prefetch(id, hint->peer, hint->contexts.in, hint->contexts.out);
}
