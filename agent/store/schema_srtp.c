/* SPDX-License-Identifier: BSD-2-Clause */
#include "store/schema_srtp.h"

#include "srtp/window.h"
#include "table/saved_srtp.h"

#define LIST(key, owner, member, fields)                                  \
	FIELD(struct owner, member, key, FIELD_LIST, .members = (fields), \
	      .max = ARRAY_SIZE(((struct owner *)0)->member))

static const struct field stream_fields[] = {
	NUMBER(kind, saved_stream, kind, SRTP_STREAM_RTCP),
	NUMBER(ssrc, saved_stream, ssrc, UINT32_MAX),
	NUMBER(sent_ssrc, saved_stream, sent_ssrc, UINT32_MAX),
	NUMBER(highest, saved_stream, highest, SRTP_INDEX_LIMIT - 1),
	NUMBER(ahead, saved_stream, ahead, UINT32_MAX),
	NUMBER(rate, saved_stream, rate, UINT32_MAX),
	NUMBER(shift, saved_stream, shift, UINT16_MAX),
	NUMBER(payload_type, saved_stream, payload_type, 127),
	{ 0 },
};

static const struct field context_fields[] = {
	FIELD(struct saved_context, fingerprint, fingerprint, FIELD_BYTES),
	NUMBER(sends, saved_context, sends, 1),
	NUMBER(srtcp_limit, saved_context, srtcp_limit, 1U << 31),
	NUMBER(forgotten, saved_context, forgotten, UINT32_MAX),
	LIST(streams, saved_context, streams, stream_fields),
	{ 0 },
};

const struct field srtp_fields[] = {
	NUMBER(time, saved_srtp, time, INT64_MAX),
	LIST(contexts, saved_srtp, contexts, context_fields),
	{ 0 },
};
