/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The XDP program is not told when a packet that it has sent on is lost. These tracepoints are.
 * All but the two that follow a batch fire only on a loss.
 */
#include "loss_record.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* The fields that are needed of the kernel's types. libbpf finds where they really are. */
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct net {
	__u64 net_cookie;
};

typedef struct {
	struct net *net;
} possible_net_t;

struct net_device {
	int ifindex;
	possible_net_t nd_net;
};
#pragma clang attribute pop

struct loss_record record;

/* The set of devices that have refused packets, which the agent empties. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, MAX_REFUSING_DEVICES);
	__type(key, struct device_ability);
	__type(value, __u8);
} refusing SEC(".maps");

/* Without an error, the queue was full: the socket path would do no better. */
static __always_inline int note(const struct net_device *from, __u32 to, int packets, int error)
{
	__u32 ifindex = from->ifindex;
	const __u8 present = 1;

	if (packets <= 0 || from->nd_net.net->net_cookie != record.namespace)
		return 0;
	for (int i = 0; i < MAX_XDP_LINKS && record.watched[i].ifindex; i++) {
		struct device_ability refusal = { to, record.watched[i].ability };

		if (record.watched[i].ifindex != ifindex)
			continue;
		if (error)
			bpf_map_update_elem(&refusing, &refusal, &present, BPF_NOEXIST);
		__sync_fetch_and_add(&record.packets, packets);
		break;
	}
	return 0;
}

/* Arguments: device, program, target, error, map type, map id, outgoing ifindex. */
SEC("tp_btf/xdp_redirect_err")
int latchd_redirect(const __u64 *arguments)
{
	return note((void *)arguments[0], arguments[6], 1, (int)arguments[3]);
}

/* Arguments: device, outgoing device, sent, dropped, error. */
SEC("tp_btf/xdp_devmap_xmit")
int latchd_xmit(const __u64 *arguments)
{
	const struct net_device *to = (void *)arguments[1];

	return note((void *)arguments[0], to->ifindex, (int)arguments[3], (int)arguments[4]);
}

/* XDP_TX on a veth. Arguments: device, sent, dropped, error. */
SEC("tp_btf/xdp_bulk_tx")
int latchd_bulk_tx(const __u64 *arguments)
{
	const struct net_device *device = (void *)arguments[0];

	return note(device, device->ifindex, (int)arguments[2], (int)arguments[3]);
}

/* XDP_TX elsewhere, and any generic send. A failed redirect has been counted above. */
SEC("tp_btf/xdp_exception")
int latchd_tx(const __u64 *arguments)
{
	return note((void *)arguments[0], 0, (__u32)arguments[2] == XDP_TX, 0);
}
