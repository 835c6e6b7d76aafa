/* SPDX-License-Identifier: BSD-2-Clause */
/* What the programs share with the agent, and those of the two hooks with each other. */
#pragma once

#include "relay_config.h"
#include "srtp/context.h"
#include "sweep.h"

/*
 * A stage that few packets reach. As a global function it is verified once, by itself, instead of
 * once for each path that leads to it. In return it must check its pointer arguments.
 */
#define RARE __attribute__((noinline))

/* BPF has no prefetch, but a load whose result nobody uses lets cache misses overlap too. */
#define prefetch(member) ((void)READ_ONCE(member))

/* The loader sets this, and the verifier then removes all that only a host with realms needs. */
const volatile bool has_realms = true;
/* It sets this too. The verifier follows each turn of a loop, and that is most of a start. */
const volatile __u32 address_count = MAX_ADDRESSES;

struct relay_config config;
struct sweeps recent_sweeps;
/* Each hook has its own, or a packet that XDP leaves to the stack would pay again at the filter. */
struct key_budgets key_budgets[2];
/* This remembers which twin each device had last. It is only ever a hint. */
__u8 twin_hints[1 << 14];

/* The agent sizes it, maps it and pins it. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct flow_block);
} flows SEC(".maps");

/* The agent gives it an entry for each address, maps it, and fills it from the rows. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct port_index);
} ports SEC(".maps");

/* The agent gives it an entry for each even row. Being mappable aligns it with the cache lines. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct shortcut_prefixes);
} ipv6_prefixes SEC(".maps");

/* The agent sizes these two, maps them and pins them. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct srtp_context);
} srtp_contexts SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct srtp_fast_keys);
} srtp_keys SEC(".maps");

/* Each hook has its own. The agent fills it and pins it, or the kernel would empty it at its exit.
 */
struct {
	__uint(type, BPF_MAP_TYPE_PROG_ARRAY);
	__uint(max_entries, TAIL_CALLS);
	__type(key, __u32);
	__type(value, __u32);
} tail_calls SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct relay_counters);
} counters SEC(".maps");

/* Room for the full stages to work in, which the 512 bytes of stack do not leave. */
struct scratch {
	struct packet packet;
	struct flow_rule rule;
	struct decision decision;
	struct flow_state state;
	struct hop back;
};

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct scratch);
} scratches SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 20);
} events SEC(".maps");

/*
 * Copies up to `room` bytes of the frame, and returns how many; 0 on failure. Linux 6.1's verifier
 * learns nothing from "size != 0", so it is shown a bounded number plus one.
 */
static __always_inline __u32 copy_bytes(frame_ctx *ctx, __u32 offset, void *to, __u32 length,
					const __u32 room)
{
	__u64 last = (length < room ? length : room) - 1ULL;

	barrier_var(last);
	if (last >= room)
		return 0;
	return frame_load(ctx, offset, to, last + 1) ? 0 : last + 1;
}

static __always_inline struct flow_block *find_block(flow_id id)
{
	__u32 index = id / BLOCK_FLOWS;

	return bpf_map_lookup_elem(&flows, &index);
}

/* Fills `row` and returns it; or NULL if there is no such row. */
static __always_inline struct flow *find_row(flow_id id, struct flow *row)
{
	struct flow_block *block = find_block(id);

	if (unlikely(!block))
		return NULL;
	*row = block_flow(block, id);
	/* These stop clang from working a pointer out anew at each use, but let it drop an idle
	 * one. */
	asm("" : "+r"(row->hot));
	asm("" : "+r"(row->cold));
	return row;
}

/* The result lasts to the end of the enclosing block. */
#define flow_row(id) find_row(id, &(struct flow){ 0 })

static __always_inline struct shortcut_prefixes *prefixes_of(flow_id id)
{
	__u32 pair = id / 2;

	return bpf_map_lookup_elem(&ipv6_prefixes, &pair);
}

static __always_inline struct relay_counters *cpu_counters(void)
{
	__u32 only = 0;

	return bpf_map_lookup_elem(&counters, &only);
}

static __always_inline struct scratch *cpu_scratch(void)
{
	__u32 only = 0;

	return bpf_map_lookup_elem(&scratches, &only);
}

static __always_inline const struct relay_address *relay_address(__u32 index)
{
	return &config.addresses[index % MAX_ADDRESSES];
}

static __always_inline const struct realm *realm_of(__u32 address)
{
	return &config.realms[address % MAX_ADDRESSES];
}

static __always_inline __u32 salt_of(__u32 address)
{
	return has_realms ? realm_salt(&config, address) : config.salt;
}
