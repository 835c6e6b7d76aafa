/* SPDX-License-Identifier: BSD-2-Clause */
/* One flow, as the rest of the agent sets and reads it. The ids come from ports/ports.h. */
#pragma once

#include "crypto/dtls/dtls.h"
#include "forward/datapath.h"
#include "forward/terms.h"
#include "table/report.h"
#include "table/saved.h"

/*
 * Installs the terms at one stroke, and applies the rules for moving a latch. It cannot fail. Once
 * it has returned, no packet is given to a former peer.
 */
void flow_apply(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
		enum exchange exchange);

/* With thousands of calls, a flow is out of the cache. Asking for all of it lets the misses
 * overlap. */
void flow_prefetch(const struct datapath *datapath, flow_id id);

/* Does a datagram wait at any flow's socket? This costs less than to try a call's four. */
bool datapath_has_datagrams(const struct datapath *datapath);

/* Does as datapath_catch_up(), but reaches this flow's `datagrams` however many others wait. */
void flow_catch_up(struct datapath *datapath, flow_id id, bool datagrams);

/* Returns the `owner` that the port was taken for, or NULL if it is free. */
void *flow_owner(const struct datapath *datapath, flow_id id);

/* Returns when the party was last heard, or 0. It is cheap enough to ask of every flow often. */
__u64 flow_heard(const struct datapath *datapath, flow_id id);

/* Returns the clock rate, in Hz, of the payload type of an EVENT_DIGIT. */
__u32 flow_event_rate(const struct datapath *datapath, flow_id id, __u8 payload_type);

/* The report is current, and not a tick old. */
void flow_report(const struct datapath *datapath, flow_id id, struct flow_report *report);
/* Fills only what report_read_counts() does. */
void flow_report_counts(const struct datapath *datapath, flow_id id, struct flow_report *report);

struct flow_path {
	bool fast;
	const char *why; /* a phrase, good until the event loop runs again */
};

/* Says which path the party's media takes, or would take. */
struct flow_path flow_path(const struct datapath *datapath, flow_id id);

/* An ICMP error that said the flow's destination cannot be reached. */
struct bounce {
	__u64 time;
	struct endpoint to;
	int code;     /* as an errno: ECONNREFUSED is "port unreachable" */
	bool latched; /* the flow was, then */
};

/* Returns the last one, or NULL. */
const struct bounce *flow_bounce(const struct datapath *datapath, flow_id id);

struct flow_protection {
	enum protection_mode mode;
	const char *suite; /* where SRTP ends here, once there is a key; else NULL */
};

struct flow_protection flow_protection(const struct datapath *datapath, flow_id id);

/*
 * Gives a flow under PROTECTION_DTLS the keys of its handshake, or takes them away if both are
 * NULL. flow_apply() leaves them as they are, for as long as the flow has that protection.
 */
void flow_set_srtp_keys(struct datapath *datapath, flow_id id, const struct sdes_key *party,
			const struct sdes_key *relay);

/* Turns EVENT_CAPTURE on or off. A new start of the agent turns it off. */
void flow_capture(struct datapath *datapath, flow_id id, bool on);

/* Saves what the flow has learned. `pending` is what the next flow_apply() will be given. */
void flow_save(const struct datapath *datapath, flow_id id, enum exchange pending,
	       struct saved_flow *saved);

/*
 * Gives that back to a reclaimed flow, after flow_apply(): on another host, or where no table was
 * pinned. An adopted flow that has had packets of its own knows better, and keeps its row.
 */
void flow_restore(struct datapath *datapath, flow_id id, const struct saved_flow *saved);

/* These two do the same for the keys that DTLS has given. The second comes after flow_restore(). */
struct dtls_association flow_save_dtls(const struct datapath *datapath, flow_id id);
void flow_restore_dtls(struct datapath *datapath, flow_id id, const struct dtls_association *saved);

/* Says how far the flow's DTLS has come. */
struct dtls_status flow_dtls(const struct datapath *datapath, flow_id id);
