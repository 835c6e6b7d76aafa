/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Whatever parses must fit its buffer once rewritten, parse again, and lead to the relay alone.
 * After EDITS, each line of the input is an edit of attributes: verb|type|old|new.
 */
#include <assert.h>

#include "base/cleanup.h"
#include "base/hash.h"
#include "base/ip.h"
#include "sdp/sdp.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define EDITS "\nedits\n"

static struct sdp before, after;
static struct plan plan;

static void make_plan(uint64_t bits)
{
	ip_parse(bits & 1 ? SPAN("203.0.113.9") : SPAN("2001:db8:1111:2222:3333:4444:5555:6666"),
		 &plan.address);
	plan.ice = (struct ice_credentials){ "ourufrag", "our+password+of+24+bytes" };
	plan.ptime = 0;
	plan.count = before.description.count;
	for (size_t i = 0; i < plan.count; i++) {
		const struct stream *stream = &before.description.streams[i];

		plan.streams[i] = (struct stream){
			.state = stream->rtp.port && stream->transport != TRANSPORT_UNRELAYED
					 ? STREAM_OPEN
					 : STREAM_OMITTED,
			.rtp = { .ip = plan.address, .port = 30000 + 4 * i },
			.rtcp = { .ip = plan.address, .port = 30000 + 4 * i + (bits >> 1 & 3) },
			.mux = !(bits & 8) ? RTCP_APART
			       : bits & 16 ? RTCP_MUX_ONLY
					   : RTCP_MUX,
			.ice = bits & 32 && stream->transport != TRANSPORT_TCP ? ICE_LITE
									       : ICE_NONE,
			.setup = SETUP_PASSIVE,
		};
	}
}

static void check_stream(const struct stream *stream, const struct stream *planned)
{
	if (planned->state != STREAM_OPEN)
		return;
	assert(stream->rtp.port == planned->rtp.port);
	assert(!ip_is_set(&stream->rtp.ip) || ip_equal(&stream->rtp.ip, &plan.address));
	assert(!ip_is_set(&stream->rtcp.ip) || ip_equal(&stream->rtcp.ip, &plan.address));
	assert(strcmp(stream->ice_ufrag, planned->ice ? plan.ice.ufrag : "") == 0);
}

static void read_edits(struct span lines, struct sdp_edits *edits)
{
	while (lines.length && edits->attribute_count < SDP_MAX_NAMES) {
		struct span line = span_cut(&lines, '\n'), verb = span_cut(&line, '|');
		struct sdp_attribute_edit *edit = &edits->attributes[edits->attribute_count++];

		edit->verb = verb.length ? (__u8)verb.data[0] % (SDP_STRIP_EXTMAP + 1) : SDP_ADD;
		edit->type = span_cut(&line, '|');
		edit->old = span_cut(&line, '|');
		edit->new = span_cut(&line, '\r');
	}
}

static size_t count_sections(struct span text)
{
	size_t count = 0;

	while (text.length) {
		struct span line = span_cut(&text, '\n');

		count += line.length >= 2 && memcmp(line.data, "m=", 2) == 0;
	}
	return count;
}

/*
 * The edits work in place, at the end of the buffer. So one that is short must give the same text
 * as one that has room to spare, or be refused. No edit adds or removes a section.
 */
static void check_edits(struct span lines, struct sdp_edits edits, size_t slack, struct span plain)
{
	const size_t room = 4 * plain.length + 65536;
	auto_free char *roomy = malloc(room);
	struct span whole, cramped;

	read_edits(lines, &edits);
	plan.ptime = slack % 2 * 20;
	if (!roomy || sdp_rewrite(&before, &plan, &edits, NULL, roomy, room, &whole))
		return;
	assert(count_sections(whole) == count_sections(plain));
	for (size_t i = 0; i < edits.attribute_count; i++) {
		const struct sdp_attribute_edit *edit = &edits.attributes[i];

		if (edit->verb == SDP_ADD && !edit->type.length && edit->new.length)
			assert(memmem(whole.data, whole.length, edit->new.data, edit->new.length));
	}

	size_t size = 1 + whole.length / 2 + slack % (whole.length + 1);
	auto_free char *tight = malloc(size);
	int rc = tight ? sdp_rewrite(&before, &plan, &edits, NULL, tight, size, &cramped) : -ENOSPC;

	assert(rc ? rc == -ENOSPC : span_equal(cramped, whole));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct span text = { (const char *)data, size }, lines = { 0 };
	const char *edits_at = size ? memmem(data, size, EDITS, strlen(EDITS)) : NULL;
	uint64_t bits = hash_with_key((uint64_t[2]){ 0 }, data, size);
	struct sdp_edits edits = {
		.replace = bits >> 8 & 0x7f,
		.loop_mark = SPAN("mark"),
		.strip = { bits >> 16 & 3, { SPAN("opus"), SPAN("PCMU/8000/1"), SPAN("all") } },
		.offer = { bits >> 18 & 1, { SPAN("PCMA") } },
	};
	auto_free char *buffer = malloc(SDP_REWRITTEN_SIZE(size));
	struct origin_memory memory = { .digest = bits >> 19 & 1, .username = "ann" };
	struct span result;
	struct error err;
	int rc;

	if (edits_at) {
		text.length = edits_at - text.data;
		lines = (struct span){ edits_at + strlen(EDITS),
				       size - text.length - strlen(EDITS) };
	}
	if (!buffer || sdp_parse(text, &before, &err))
		return 0;
	make_plan(bits);
	rc = sdp_rewrite(&before, &plan, &edits, &memory, buffer, SDP_REWRITTEN_SIZE(size),
			 &result);
	assert(!rc);
	if (lines.length)
		check_edits(lines, edits, bits >> 32, result);
	rc = sdp_parse(result, &after, &err);
	assert(!rc || rc == -E2BIG);
	if (rc)
		return 0;
	assert(after.description.count == plan.count && sdp_has_mark(&after, edits.loop_mark));
	for (size_t i = 0; i < plan.count; i++)
		check_stream(&after.description.streams[i], &plan.streams[i]);
	return 0;
}
