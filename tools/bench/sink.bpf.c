// SPDX-License-Identifier: BSD-2-Clause
/* The far end of every benchmark: counts the media that is delivered, and drops it. */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

/* Everything runs on one core, so plain variables do. */
__u32 frame_size;
__u32 tag_size; /* the most that a frame may have on top, as SRTP */
__u32 timing;
__u64 delivered;
__u64 last_arrival;

SEC("xdp")
int sink(struct xdp_md *context)
{
	__u32 size = context->data_end - context->data;

	/* ARP, neighbour discovery and ICMP errors have other sizes than media. */
	if (size < frame_size || size > frame_size + tag_size)
		return XDP_PASS;
	if (timing)
		last_arrival = bpf_ktime_get_ns();
	delivered++;
	return XDP_DROP;
}

char LICENSE[] SEC("license") = "Dual BSD/GPL";
