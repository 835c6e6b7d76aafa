/* SPDX-License-Identifier: BSD-2-Clause */
/* Whatever parses must fit its buffer once rewritten, parse again, and lead to the relay alone. */
#include <assert.h>

#include "base/cleanup.h"
#include "base/hash.h"
#include "base/ip.h"
#include "sdp/sdp.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static struct sdp before, after;
static struct plan plan;

static void make_plan(uint64_t bits)
{
	ip_parse(bits & 1 ? SPAN("203.0.113.9") : SPAN("2001:db8:1111:2222:3333:4444:5555:6666"),
		 &plan.address);
	plan.ice = (struct ice_credentials){ "ourufrag", "our+password+of+24+bytes" };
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

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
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

	if (!buffer || sdp_parse((struct span){ (const char *)data, size }, &before, &err))
		return 0;
	make_plan(bits);
	rc = sdp_rewrite(&before, &plan, &edits, &memory, buffer, SDP_REWRITTEN_SIZE(size),
			 &result);
	assert(!rc);
	rc = sdp_parse(result, &after, &err);
	assert(!rc || rc == -E2BIG);
	if (rc)
		return 0;
	assert(after.description.count == plan.count && sdp_has_mark(&after, edits.loop_mark));
	for (size_t i = 0; i < plan.count; i++)
		check_stream(&after.description.streams[i], &plan.streams[i]);
	return 0;
}
