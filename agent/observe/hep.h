/* SPDX-License-Identifier: BSD-2-Clause */
/* An RTCP report as Homer takes it: JSON in the form that rtpengine sends, inside HEP version 3. */
#pragma once

#include "base/ip.h"

/* Its length field has 16 bits. No report that fits in an event comes near this. */
#define HEP_MAX 65000

struct hep_report {
	struct endpoint source, destination;
	__u64 time; /* nanoseconds since 1970 */
	__u32 agent;
	struct span call_id;
	const __u8 *rtcp;
	size_t copied, length; /* as for rtcp_parse() */
};

/* Returns the packet's length, or 0 if the datagram is not plain RTCP or has nothing to report. */
size_t hep_encode(const struct hep_report *report, char packet[HEP_MAX]);
