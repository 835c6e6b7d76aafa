/* SPDX-License-Identifier: BSD-2-Clause */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/ip.h"
#include "sdp/sdp.h"

#define HEAD	"v=0\no=- 1 1 IN IP4 10.0.0.1\ns=-\n"
#define THEIRS	HEAD "c=IN IP4 10.0.0.1\nt=0 0\n"
#define OURS	HEAD "c=IN IP4 203.0.113.9\nt=0 0\n"
#define MSRP	"m=message 7394 TCP/MSRP *\na=path:msrp://10.0.0.1:7394/s;tcp\na=setup:active\n"
#define OUR_ICE "a=ice-ufrag:ours\na=ice-pwd:ourpassword\n"

#define TEST(name) static void name(void **state __attribute__((unused)))

static struct sdp sdp;
static struct plan plan;
static struct sdp_edits edits;
static struct origin_memory memory;

static int reset(void **state __attribute__((unused)))
{
	edits = (struct sdp_edits){ 0 };
	memory = (struct origin_memory){ 0 };
	return 0;
}

/* Plans ports from 30000 on, and otherwise what the party asked for. */
static struct stream *parse(const char *text)
{
	struct error err = { 0 };

	if (sdp_parse(span_of(text), &sdp, &err))
		fail_msg("%s", err.text);
	ip_parse(SPAN("203.0.113.9"), &plan.address);
	plan.ice = (struct ice_credentials){ "ours", "ourpassword" };
	plan.count = sdp.description.count;
	for (size_t i = 0; i < plan.count; i++) {
		const struct stream *stream = &sdp.description.streams[i];

		plan.streams[i] = (struct stream){
			.state = stream->rtp.port && stream->transport != TRANSPORT_UNRELAYED
					 ? STREAM_OPEN
					 : STREAM_OMITTED,
			.rtp = { .ip = plan.address, .port = 30000 + 2 * i },
			.rtcp = { .ip = plan.address, .port = 30001 + 2 * i },
			.mux = stream_offers_mux(stream) ? RTCP_MUX : RTCP_APART,
			.ice = stream->ice ? ICE_LITE : ICE_NONE,
		};
	}
	return plan.streams;
}

static const char *rewritten(void)
{
	static char buffer[4096];
	struct span result;

	assert_int_equal(sdp_rewrite(&sdp, &plan, &edits, &memory, buffer, sizeof(buffer), &result),
			 0);
	buffer[result.length] = '\0';
	return buffer;
}

static void assert_becomes(const char *before, const char *after)
{
	parse(before);
	assert_string_equal(rewritten(), after);
}

TEST(a_desk_phone_keeps_all_but_its_address)
{
#define REST                                                                                 \
	" RTP/SAVP 9 0 101 \r\nb=TIAS:64000\r\na=rtpmap:9 G722/8000\r\na=X-vendor: odd \r\n" \
	"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:MDEyMzQ1Njc4OWFiY2RlZmdoaWprbG1ub3BxcnN0\r\n"
	assert_becomes(
		"v=0\r\no=Desk Phone  07 08 IN IP4 10.0.0.1\r\ns= \r\nc=IN IP4 10.0.0.1\r\n"
		"m=audio 4000" REST "a=rtcp:4009 IN IP4 10.0.0.1\r\na=sendrecv\r\n",
		"v=0\r\no=Desk Phone  07 08 IN IP4 10.0.0.1\r\ns= \r\nc=IN IP4 203.0.113.9\r\n"
		"m=audio 30000" REST "a=rtcp:30001 IN IP4 203.0.113.9\r\na=sendrecv\r\n");
}

TEST(untidy_sdp_gives_what_tidy_sdp_does)
{
	static const char *const forms[] = {
		THEIRS "m=audio 4000 RTP/AVP 0",
		"\xef\xbb\xbf" THEIRS "m=audio 4000 RTP/AVP 0\n",
		"\n" THEIRS "\n \nm=audio 4000 RTP/AVP 0\r\n\r\n",
		HEAD "c=IN IP4 10.0.0.1\nc=IN IP4 10.0.0.2\nt=0 0\nm=audio 4000/1 RTP/AVP 0\n",
		HEAD "c=IN IP4 phone.invalid\nt=0 0\nm=audio 4000 RTP/AVP 0\n",
		THEIRS "m=audio 4000 RTP/AVP 0\r A=Candidate :1 1 UDP 1 10.0.0.1 4000 typ host\n",
	};

	for (size_t i = 0; i < ARRAY_SIZE(forms); i++)
		assert_becomes(forms[i], OURS "m=audio 30000 RTP/AVP 0\n");
}

TEST(families_and_addresses_may_differ_by_stream)
{
	struct stream *s = parse(HEAD "c=IN IP6 2001:db8::1\nm=audio 4000 RTP/AVP 0\n"
				      "m=video 4002 RTP/AVP 31\ni=title\nb=AS:64\na=rtcp:1\n");

	ip_parse(SPAN("2001:db8::9"), &s[1].rtp.ip);
	assert_string_equal(rewritten(), HEAD "c=IN IP4 203.0.113.9\nm=audio 30000 RTP/AVP 0\n"
					      "m=video 30002 RTP/AVP 31\ni=title\n"
					      "c=IN IP6 2001:db8::9\nb=AS:64\na=rtcp:30003\n");
	ip_parse(SPAN("192.0.2.1"), &edits.media_address);
	edits.switches = SDP_NO_RTCP_ATTRIBUTE;
	assert_string_equal(rewritten(), HEAD "c=IN IP4 192.0.2.1\nm=audio 30000 RTP/AVP 0\n"
					      "m=video 30002 RTP/AVP 31\ni=title\nb=AS:64\n");
}

TEST(ice_is_replaced_or_removed)
{
	struct stream *s =
		parse(THEIRS "a=ice-options:trickle\na=ice-ufrag:u\na=ice-pwd:p\n"
			     "m=audio 4000 UDP/TLS/RTP/SAVP 0\na=fingerprint:sha-256 AB\n"
			     "a=candidate:1 1 UDP 1 10.0.0.1 4000 typ host\na=end-of-candidates\n"
			     "a=remote-candidates:1 10.0.0.2 9\na=altc:1 IP6 2001:db8::1 4000\n"
			     "a=setup:actpass\n");

	assert_string_equal(rewritten(),
			    OURS "a=ice-lite\nm=audio 30000 UDP/TLS/RTP/SAVP 0\n"
				 "a=fingerprint:sha-256 AB\na=setup:actpass\n" OUR_ICE
				 "a=candidate:1 1 UDP 2130706431 203.0.113.9 30000 typ host\n"
				 "a=candidate:1 2 UDP 2130706430 203.0.113.9 30001 typ host\n"
				 "a=end-of-candidates\n");
	s->ice = ICE_NONE;
	assert_string_equal(rewritten(), OURS "m=audio 30000 UDP/TLS/RTP/SAVP 0\n"
					      "a=fingerprint:sha-256 AB\na=setup:actpass\n");
}

TEST(a_bundle_only_stream_keeps_port_zero)
{
	struct stream *s =
		parse(HEAD "a=group:BUNDLE 0 1\nm=audio 9 RTP/SAVPF 0\nc=IN IP4 0.0.0.0\na=mid:0\n"
			   "a=ice-ufrag:u\na=rtcp-mux\nm=video 0 RTP/SAVPF 31\nc=IN IP4 10.0.0.1\n"
			   "a=mid:1\na=bundle-only\na=rtcp:5\na=rtcp-mux\n");

	s->rtcp = s->rtp;
	assert_string_equal(rewritten(), HEAD
			    "a=group:BUNDLE 0 1\na=ice-lite\nm=audio 30000 RTP/SAVPF 0\n"
			    "c=IN IP4 203.0.113.9\na=mid:0\na=rtcp-mux\n" OUR_ICE
			    "a=candidate:1 1 UDP 2130706431 203.0.113.9 30000 typ host\n"
			    "a=end-of-candidates\nm=video 0 RTP/SAVPF 31\n"
			    "c=IN IP4 203.0.113.9\na=mid:1\na=bundle-only\na=rtcp-mux\n" OUR_ICE);
}

TEST(rtcp_mux_follows_the_plan)
{
	struct stream *s = parse(THEIRS "m=audio 4000 RTP/AVP 0\na=rtcp-mux\na=rtcp-mux-only\n"
					"m=audio 4002 RTP/AVP 0\n");

	s[0].mux = RTCP_APART;
	s[1].mux = RTCP_MUX_ONLY;
	assert_string_equal(rewritten(), OURS "m=audio 30000 RTP/AVP 0\nm=audio 30002 RTP/AVP 0\n"
					      "a=rtcp-mux\na=rtcp-mux-only\n");
}

TEST(a_hold_by_zero_address_passes_or_becomes_a_direction)
{
	assert_becomes(HEAD "c=IN IP4 0.0.0.0\nm=audio 4000 RTP/AVP 0\n"
			    "m=video 4002 RTP/AVP 31\na=recvonly\n",
		       HEAD "c=IN IP4 0.0.0.0\nm=audio 30000 RTP/AVP 0\n"
			    "m=video 30002 RTP/AVP 31\na=recvonly\n");
	edits.replace = SDP_REPLACE_ZERO_ADDRESS;
	assert_string_equal(rewritten(), HEAD "c=IN IP4 203.0.113.9\nm=audio 30000 RTP/AVP 0\n"
					      "a=sendonly\nm=video 30002 RTP/AVP 31\na=inactive\n");
}

TEST(declined_streams_stay_declined)
{
	assert_becomes(HEAD
		       "m=video 0\nm=video 0 RTP/AVP x\nc=junk\na=rtcp:x\n???\na=candidate:x\n",
		       HEAD "m=video 0\nm=video 0 RTP/AVP x\nc=IN IP4 203.0.113.9\n???\n");
	*parse(THEIRS "m=image 9 TCP t38\n") = (struct stream){ .state = STREAM_DECLINED };
	assert_string_equal(rewritten(), OURS "m=image 0 TCP t38\n");
}

TEST(fax_over_udp_and_tcp)
{
	struct stream *s =
		parse(THEIRS "m=image 4000 udptl t38\na=T38FaxVersion:0\n"
			     "m=image 9 TCP t38\na=setup:active\na=T38MaxBitRate:14400\n");

	s[1].setup = SETUP_PASSIVE;
	s[1].connection_existing = true;
	assert_string_equal(rewritten(), OURS "m=image 30000 udptl t38\na=T38FaxVersion:0\n"
					      "m=image 30002 TCP t38\na=setup:passive\n"
					      "a=T38MaxBitRate:14400\na=connection:existing\n");
}

TEST(msrp_without_cema_keeps_its_address)
{
	assert_becomes(THEIRS "m=audio 4000 RTP/AVP 0\n" MSRP,
		       THEIRS "m=audio 30000 RTP/AVP 0\nc=IN IP4 203.0.113.9\n" MSRP);
	assert_becomes(THEIRS "m=audio 4000 RTP/AVP 0\n" MSRP "c=IN IP4 10.0.0.1\n",
		       OURS "m=audio 30000 RTP/AVP 0\n" MSRP "c=IN IP4 10.0.0.1\n");
}

TEST(codecs_are_stripped_spared_and_ordered)
{
#define OPUS  "a=rtpmap:111 opus/48000/2\na=fmtp:111 stereo=1\na=rtcp-fb:111 nack\n"
#define RTX   "a=rtpmap:112 rtx/48000\na=fmtp:112 rtx-time=9; apt=111\n"
#define EVENT "a=rtpmap:101 telephone-event/8000\na=rtcp-fb:* nack\n"
	parse(THEIRS "m=audio 4000 RTP/AVP 111 112 0 8 101\n" OPUS RTX EVENT);
	edits.strip = (struct sdp_names){ 3, { SPAN("OPUS"), SPAN("PCMU/8000/1"), SPAN("PCM") } };
	assert_string_equal(rewritten(), OURS "m=audio 30000 RTP/AVP 8 101\n" EVENT);

	edits.strip = (struct sdp_names){ 1, { SPAN("all") } };
	assert_string_equal(rewritten(),
			    OURS "m=audio 30000 RTP/AVP 111 112 0 8 101\n" OPUS RTX EVENT);
	edits.except = (struct sdp_names){ 1, { SPAN("telephone-event") } };
	edits.offer = (struct sdp_names){ 2, { SPAN("PCMA"), SPAN("opus/48000") } };
	assert_string_equal(rewritten(), OURS "m=audio 30000 RTP/AVP 8 111 101\n" OPUS EVENT);
	edits.strip = (struct sdp_names){ 1, { SPAN("full") } };
	assert_string_equal(rewritten(), OURS "m=audio 30000 RTP/AVP 8 111 101\n" OPUS EVENT);
}

TEST(the_origin_stays_steady_when_the_sender_changes)
{
	edits.replace = SDP_REPLACE_ORIGIN_FULL | SDP_REPLACE_SESSION_NAME | SDP_REPLACE_VERSION;
	assert_becomes("o=ann 7 9 IN IP4 10.0.0.1\ns=first\n",
		       "o=ann 7 9 IN IP4 203.0.113.9\ns=first\n");
	assert_becomes("o=moh 8 500 IN IP6 ::1\ns=second\n",
		       "o=ann 7 9 IN IP4 203.0.113.9\ns=first\n");
	assert_becomes("o=moh 8 500 IN IP6 ::1\ns=second\na=x\n",
		       "o=ann 7 10 IN IP4 203.0.113.9\ns=first\na=x\n");
	edits.replace |= SDP_REPLACE_FORCE_INCREMENT;
	assert_string_equal(rewritten(), "o=ann 7 11 IN IP4 203.0.113.9\ns=first\na=x\n");
	edits.replace = SDP_REPLACE_USERNAME;
	assert_string_equal(rewritten(), "o=ann 8 500 IN IP6 ::1\ns=second\na=x\n");
}

TEST(a_loop_mark_is_known_again)
{
	edits.loop_mark = SPAN("abc");
	parse(THEIRS "m=audio 4000 RTP/AVP 0\n");
	assert_false(sdp_has_mark(&sdp, edits.loop_mark));
	parse(rewritten());
	assert_true(sdp_has_mark(&sdp, edits.loop_mark));
	assert_false(sdp_has_mark(&sdp, SPAN("abd")));
}

TEST(a_short_buffer_changes_nothing)
{
	char buffer[sizeof(OURS) - 1];
	struct span result;

	parse(THEIRS);
	for (size_t size = 0; size < sizeof(buffer); size++)
		assert_int_equal(sdp_rewrite(&sdp, &plan, &edits, &memory, buffer, size, &result),
				 -ENOSPC);
	assert_int_equal(memory.digest, 0);
	assert_int_equal(sdp_rewrite(&sdp, &plan, &edits, NULL, buffer, sizeof(buffer), &result),
			 0);
}

#define FRESH(test) cmocka_unit_test_setup(test, reset)

int main(void)
{
	const struct CMUnitTest tests[] = {
		FRESH(a_desk_phone_keeps_all_but_its_address),
		FRESH(untidy_sdp_gives_what_tidy_sdp_does),
		FRESH(families_and_addresses_may_differ_by_stream),
		FRESH(ice_is_replaced_or_removed),
		FRESH(a_bundle_only_stream_keeps_port_zero),
		FRESH(rtcp_mux_follows_the_plan),
		FRESH(a_hold_by_zero_address_passes_or_becomes_a_direction),
		FRESH(declined_streams_stay_declined),
		FRESH(fax_over_udp_and_tcp),
		FRESH(msrp_without_cema_keeps_its_address),
		FRESH(codecs_are_stripped_spared_and_ordered),
		FRESH(the_origin_stays_steady_when_the_sender_changes),
		FRESH(a_loop_mark_is_known_again),
		FRESH(a_short_buffer_changes_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
