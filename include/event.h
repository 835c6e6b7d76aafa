/* SPDX-License-Identifier: BSD-2-Clause */
/* What either path tells the agent. The table is the truth: a lost event loses no state. */
#pragma once

#include "packet.h"

enum flow_event_type {
	EVENT_LATCH,	 /* the latch was made, moved or dropped; `detail` is the latch_cause */
	EVENT_REFUSED,	 /* a sample of the refusals; `detail` is the reason */
	EVENT_RTCP,	 /* a copy of the party's RTCP, at a bounded rate */
	EVENT_CAPTURE,	 /* a packet of a FLOW_CAPTURED flow; `detail` is the reason, if dropped */
	EVENT_NOMINATED, /* from the agent alone: the first nomination under our ICE credentials */
	EVENT_SRTP_PROGRESS, /* from the agent alone: the flow's record has fallen behind its SRTP
			      */
	EVENT_KEYED,	     /* from the agent alone: a DTLS handshake has given new keys */
	EVENT_DIGIT, /* a plain copy of an RTP packet that holds a telephone event, at a bounded
			rate */
	EVENT_COPY,  /* what a FLOW_COPIED flow has forwarded; it is not told to listeners */
};

#define EVENT_PAYLOAD_MAX 2000

/* In the ring buffer, `copied` bytes of UDP payload follow. */
struct flow_event {
	__u64 time;
	flow_id flow;
	struct endpoint source;
	__u16 length; /* of the UDP payload */
	__u16 copied;
	__u8 type; /* enum flow_event_type */
	__u8 detail;
	__u8 rank; /* of a latch */
	__u8 ttl;
	__u8 serial; /* of a latch */
	__u8 pad[7];
};

SHARED struct flow_event flow_event_of(enum flow_event_type type, flow_id id,
				       const struct packet *packet, __u8 detail)
{
	return (struct flow_event){ .time = clock_precise(),
				    .flow = id,
				    .source = packet->source,
				    .length = packet->length,
				    .type = type,
				    .detail = detail,
				    .ttl = packet->ttl };
}
