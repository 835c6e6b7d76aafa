/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Going on from a record, as a standby must. A record is always older than the last packet, so it
 * is written again before a context has come far past it, and whoever resumes from it skips further
 * than that before sending.
 */
#pragma once

#include "crypto/srtp/contexts.h"
#include "table/saved_srtp.h"

/* A new key may send so many SRTCP packets before any record has said so. */
#define SRTCP_RESERVE 4096

/* Notes that this is what the record now says, and reserves SRTCP indexes in it. */
void resume_save(struct context *context, struct saved_context *saved, __u64 now);

/*
 * Takes from a record whatever is further on than the context has seen for itself. `then` is the
 * time of the record by clock_coarse(), and may lie before this host was started.
 */
void resume_restore(struct context *context, const struct saved_context *saved, __s64 then);

/*
 * Is due about once a second, and sets `context->changed` when the record has fallen behind.
 * `serving` says that the flow's packets come to this host, and not to another of the cluster.
 */
void resume_watch(struct context *context, __u64 now, bool serving);

/* Where a resumed stream has probably come to. */
__u64 resume_estimate(const struct context *context, const struct srtp_stream *stream, __u64 now);

/* Hands a resumed stream back to both paths, and returns an index that nobody has sent. */
__u64 resume_sending(struct context *context, struct srtp_stream *stream, __u64 now);

/* Takes the next SRTCP index to send. False if no record has reserved it. */
bool resume_take_srtcp_index(struct context *context, __u64 now, __u32 *index);
