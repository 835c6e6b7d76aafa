/* SPDX-License-Identifier: BSD-2-Clause */
/* What bpf/losses.bpf.c shares with the agent. */
#pragma once

#include "relay_config.h"

/* A device keeps its link while its address is away, so there can be more than addresses. */
#define MAX_XDP_LINKS	     (2 * MAX_ADDRESSES)
#define MAX_REFUSING_DEVICES 256

/* A device, and what the program relied on to send from it or to it. */
struct device_ability {
	__u32 ifindex;
	__u32 ability; /* enum hop_abilities */
};

struct loss_record {
	__u64 namespace; /* its cookie: the tracepoints fire for the whole machine */
	struct device_ability watched[MAX_XDP_LINKS]; /* ifindex 0 after the last */
	__u64 packets;
};
