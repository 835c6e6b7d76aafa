/* SPDX-License-Identifier: BSD-2-Clause */
/* One call's recording: its packets on their way to the pcap file, and its metadata. */
#pragma once

#include "call/call.h"
#include "copy/writer.h"

struct recording;

/* Begins the recording that the call names, or goes on with it. Returns NULL if memory runs out. */
struct recording *recording_begin(struct writer_thread *writer, const struct call *call);

/* Is this the one that the call names now? */
bool recording_is_of(const struct recording *recording, const struct call *call);

/* Notes the call's streams and parties as they now are. */
void recording_describe(struct recording *recording, const struct call *call);

/* Returns false if the packet is lost. */
bool recording_add(struct recording *recording, const struct call_flow *flow,
		   const struct flow_event *event, const __u8 *payload);

/* Hands what it has gathered to the writer. Returns the errno of a write that has failed. */
int recording_flush(struct recording *recording);

/* Frees it. `state` says in the metadata why: "ended", "failed" or "interrupted". */
void recording_end(struct recording *recording, const struct call *call, const char *state);
