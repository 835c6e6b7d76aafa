/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Fetching all that a conversion will read at once. A flow's rule names its peer, and the peer's
 * names a context, so with thousands of calls a packet would wait for one cache miss after another.
 *
 * So whoever builds a shortcut leaves a hint beside it. The hints fill few pages, and one is
 * fetched together with the row's hot line. For fetching, it does not matter if it is out of date.
 */
#pragma once

#include "../maps.h"

struct srtp_hint {
	flow_id peer;
	struct srtp_numbers contexts; /* the flow's own to receive under, and the peer's to send */
	/* The rest completes a SHORTCUT_FOR_SRTP, and is valid only with the build it names. */
	__u32 build;
	__u16 flags;	/* of the flow's rule */
	__u8 abilities; /* of the peer's hop; none if the packet must take the full stages */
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

/* Writes the part that is for fetching, whether or not the flow gets a shortcut. */
static __always_inline void srtp_leave_hint(struct srtp_hint *hint, const struct flow_state *state)
{
	const flow_id peer_id = READ_ONCE(state->head.rule.peer);
	const struct flow *peer = flow_row(peer_id);

	*hint = (struct srtp_hint){ .peer = peer_id,
				    .contexts = { state->party.srtp.in,
						  peer ? peer->cold->state.party.srtp.out : 0 } };
	if ((hint->contexts.in || hint->contexts.out) && !config.has_converted)
		config.has_converted = true;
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

static __always_inline void srtp_prefetch_state(const struct flow *flow)
{
	if (!flow)
		return;
	prefetch(flow->cold->state.head.version);
	prefetch(flow->cold->state.party.srtp.in);
}

RARE int srtp_prefetch(flow_id id, const struct srtp_hint *hint)
{
	const struct flow *flow = flow_row(id);

	if (!flow || !hint)
		return 0;
	prefetch(flow_warm(flow)->settled.bytes);
	srtp_prefetch_context(hint->contexts.in);
	srtp_prefetch_context(hint->contexts.out);
	if (!hint->abilities) {
		srtp_prefetch_state(flow);
		srtp_prefetch_state(flow_row(hint->peer));
	}
	return 0;
}

static __always_inline void srtp_follow_hint(flow_id id)
{
	const struct srtp_hint *hint = unlikely(config.has_converted) ? srtp_hint_of(id) : NULL;

	if (hint && (hint->contexts.in || hint->contexts.out))
		srtp_prefetch(id, hint);
}
