/* SPDX-License-Identifier: BSD-2-Clause */
/* One flow, as the rest of the agent sets and reads it. The ids come from ports.h. */
#pragma once

#include "forward/datapath.h"
#include "forward/terms.h"

/* Installs the terms at one stroke, and applies the rules for moving a latch. Cannot fail. */
void flow_apply(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
		enum exchange exchange);

/* As datapath_catch_up(), but reaches this flow's datagrams however many others are waiting. */
void flow_catch_up(struct datapath *datapath, flow_id id);

/* The `owner` that the port was taken for; NULL if it is free. */
void *flow_owner(const struct datapath *datapath, flow_id id);

/* When the party was last heard; 0 if never. Cheap enough to ask of every flow each second. */
__u64 flow_heard(const struct datapath *datapath, flow_id id);

struct flow_report {
	struct endpoint local;
	struct endpoint destination; /* where media for the party goes; not set if nowhere */
	struct flow_state state;
	struct meter meter;
	bool has_ssrc;	       /* meter.current is valid */
	struct tally accepted; /* from the party: the next three together */
	struct tally fast;     /* forwarded by XDP */
	struct tally socket;   /* forwarded by the agent */
	struct tally withheld;
	__u32 drops[REASON_COUNT];
	__u64 refused; /* the drops that were refusals */
	struct refusal refusal;
};

/* Current, not a tick old. */
void flow_report(const struct datapath *datapath, flow_id id, struct flow_report *report);

struct flow_path {
	bool fast;
	const char *why; /* a phrase, good until the event loop runs again */
};

/* Which path the party's media takes, or would take. */
struct flow_path flow_path(const struct datapath *datapath, flow_id id);

/* Turns EVENT_CAPTURE on or off. A new start of the agent turns it off. */
void flow_capture(struct datapath *datapath, flow_id id, bool on);
