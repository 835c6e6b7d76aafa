/* SPDX-License-Identifier: BSD-2-Clause */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <stdio.h>

#include "base/ip.h"
#include "sdp/sdp.h"

#define HEAD	"v=0\r\no=- 1 1 IN IP4 10.0.0.1\r\ns=-\r\n"
#define SESSION HEAD "c=IN IP4 10.0.0.1\r\nt=0 0\r\n"
#define AUDIO	"m=audio 4000 RTP/AVP 0\r\n"
#define ICE	"a=ice-ufrag:user\r\na=ice-pwd:0123456789012345678901\r\n"

#define TEST(name)		  static void name(void **state __attribute__((unused)))
#define assert_at(endpoint, text) assert_string_equal(endpoint_string(&(endpoint)), text)

static struct sdp sdp;

static const struct stream *parse(const char *text)
{
	struct error err = { 0 };

	if (sdp_parse(span_of(text), &sdp, &err))
		fail_msg("%s", err.text);
	return sdp.description.streams;
}

static void assert_refused(struct span text, int code, const char *words)
{
	struct error err;

	assert_int_equal(sdp_parse(text, &sdp, &err), code);
	if (!strstr(err.text, words))
		fail_msg("'%s' lacks '%s'", err.text, words);
}

TEST(streams_inherit_from_the_session)
{
	const struct stream *s =
		parse(SESSION "a=recvonly\r\na=ice-lite\r\n" ICE AUDIO
			      "m=video 5000 RTP/AVP 31\r\nc=IN IP6 2001:db8::7\r\na=inactive\r\n"
			      "a=ice-ufrag:mine\r\n");

	assert_int_equal(sdp.description.count, 2);
	assert_at(s[0].rtp, "10.0.0.1:4000");
	assert_at(s[0].rtcp, "10.0.0.1:4001");
	assert_int_equal(s[0].direction, DIRECTION_RECVONLY);
	assert_true(!strcmp(s[0].ice_ufrag, "user") && s[0].ice == ICE_LITE && !s[0].secure);
	assert_at(s[1].rtp, "[2001:db8::7]:5000");
	assert_true(s[1].ipv6);
	assert_int_equal(s[1].direction, DIRECTION_INACTIVE);
	assert_true(!strcmp(s[1].ice_ufrag, "mine") && !strcmp(s[1].type, "video"));
}

TEST(addresses_as_devices_write_them)
{
	static const char *const cases[][2] = {
		{ "IN IP4 192.168.001.010", "192.168.1.10:4000" },
		{ "in  ip4  10.0.0.2 ", "10.0.0.2:4000" },
		{ "IN IP6 [2001:db8::1]", "[2001:db8::1]:4000" },
		{ "IN IP4 fe80::1%eth0", "[fe80::1]:4000" },
		{ "IN IP6 ::ffff:10.0.0.3", "10.0.0.3:4000" },
		{ "IN IP4 phone.invalid", "[::]:4000" },
		{ "IN IP4 10.0.0.4\r\nc=IN IP4 10.0.0.5", "10.0.0.4:4000" },
	};
	char text[256];

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		snprintf(text, sizeof(text), SESSION AUDIO "c=%s\r\n", cases[i][0]);
		assert_at(parse(text)->rtp, cases[i][1]);
		assert_false(parse(text)->zero_address);
	}
}

TEST(rtcp_may_be_elsewhere)
{
	assert_at(parse(SESSION AUDIO "a=rtcp:7000\r\n")->rtcp, "10.0.0.1:7000");
	assert_at(parse(SESSION AUDIO "a=rtcp:7000 IN IP4 10.0.0.9\r\n")->rtcp, "10.0.0.9:7000");
	assert_at(parse(SESSION AUDIO "a=rtcp:7000 IN IP4 0.0.0.0\r\n")->rtcp, "10.0.0.1:7000");
	assert_at(parse(SESSION AUDIO "a=rtcp:junk\r\n")->rtcp, "10.0.0.1:4001");
	assert_false(endpoint_is_set(&parse(SESSION AUDIO "a=rtcp:9 IN IP4 0.0.0.0\r\n")->rtcp));
	assert_false(endpoint_is_set(&parse(SESSION "m=audio 65535 RTP/AVP 0\r\n")->rtcp));
	assert_true(parse(SESSION AUDIO "a=rtcp-mux-only\r\n")->mux == RTCP_MUX_ONLY);
}

TEST(a_zero_address_is_a_hold_but_not_in_trickle_ice)
{
	const struct stream *s =
		parse(HEAD "c=IN IP4 0.0.0.0\r\n" AUDIO "a=rtcp:7000 IN IP4 10.0.0.9\r\n"
			   "m=audio 9 UDP/TLS/RTP/SAVPF 0\r\n" ICE "m=audio 9 RTP/AVP 0\r\n");

	assert_true(s[0].zero_address && !ip_is_set(&s[0].rtcp.ip));
	assert_true(!s[1].zero_address && !ip_is_set(&s[1].rtp.ip) && s[1].secure);
	assert_true(s[2].zero_address);
}

TEST(transports)
{
	static const struct {
		const char *media;
		enum transport transport;
	} cases[] = {
		{ "audio 4000 rtp/savpf 0", TRANSPORT_RTP },
		{ "image 4000 udptl t38", TRANSPORT_UDP },
		{ "application 4000 UDP/BFCP *", TRANSPORT_UDP },
		{ "application 4000 DTLS/SCTP 5000", TRANSPORT_UDP },
		{ "image 4000 TCP t38", TRANSPORT_TCP },
		{ "audio 4000 TCP/RTP/AVP 0", TRANSPORT_TCP },
		{ "audio 4000 TCP/DTLS/RTP/SAVPF 0\r\n" ICE, TRANSPORT_RTP },
		{ "message 4000 TCP/TLS/MSRP *\r\na=path:msrps://a/b;tcp", TRANSPORT_UNRELAYED },
		{ "message 4000 TCP/MSRP *\r\na=path:msrp://a/b;tcp\r\na=msrp-cema",
		  TRANSPORT_TCP },
	};
	char text[256];

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		snprintf(text, sizeof(text), SESSION "m=%s\r\n", cases[i].media);
		assert_int_equal(parse(text)->transport, cases[i].transport);
	}
}

TEST(bundles)
{
	const struct stream *s =
		parse(SESSION "a=group:LS a b\r\na=group:BUNDLE gone b a only off\r\n" AUDIO
			      "a=mid:a\r\n" AUDIO "a=mid:b\r\n"
			      "m=video 0 RTP/AVP 31\r\na=mid:only\r\na=bundle-only\r\n"
			      "m=video 0 RTP/AVP 31\r\na=mid:off\r\n"
			      "m=video 0 RTP/AVP 31\r\na=mid:lone\r\na=bundle-only\r\n");

	assert_true(s[0].bundled && s[0].bundle == 1 && s[1].bundled && s[1].bundle == 1);
	assert_true(s[2].bundled && s[2].bundle == 1 && s[2].state == STREAM_BUNDLE_ONLY);
	assert_true(s[3].state == STREAM_DECLINED && !s[3].bundled);
	assert_true(s[4].state == STREAM_DECLINED);
}

TEST(sdes_keys)
{
	const struct stream *s = parse(
		SESSION AUDIO
		"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:not*base64\r\n"
		"a=crypto:2 AES_CM_128_HMAC_SHA1_32 "
		"inline:MDEyMzQ1Njc4OWFiY2RlZmdoaWprbG1ub3BxcnN0|2^20|7:4;"
		"inline:QUJDREVGR0hJSktMTU5PUFFSU1RVVldYWVowMTIz|8:4 UNENCRYPTED_SRTCP\r\n"
		"a=crypto:3 AEAD_AES_128_GCM inline:MDEyMzQ1Njc4OWFiY2RlZmdoaWprbG1ub3Bxcg==\r\n"
		"a=crypto:4 AEAD_AES_128_GCM inline:MDEyMzQ1Njc4OWFiY2RlZmdoaWprbG1ub3Bxcg\r\n");

	assert_true(s->secure);
	assert_int_equal(s->key_count, 5);
	assert_true(s->keys[0].tag == 1 && s->keys[0].length == 0);
	assert_string_equal(s->keys[1].suite, "AES_CM_128_HMAC_SHA1_32");
	assert_true(s->keys[1].tag == 2 && s->keys[1].mki == 7 && s->keys[1].mki_length == 4);
	assert_true(s->keys[1].length == 30 && s->keys[1].srtcp_unencrypted);
	assert_memory_equal(s->keys[1].key, "0123456789abcdefghijklmnopqrst", 30);
	assert_true(s->keys[2].tag == 2 && s->keys[2].mki == 8 && s->keys[2].key[0] == 'A');
	for (size_t i = 3; i < 5; i++) {
		assert_int_equal(s->keys[i].length, 28);
		assert_memory_equal(s->keys[i].key, "0123456789abcdefghijklmnopqr", 28);
	}
}

TEST(clock_rates)
{
	const __u32 expected[FLOW_CLOCKS] = { PAYLOAD_CLOCK(111, 48000), PAYLOAD_CLOCK(9, 8000),
					      PAYLOAD_CLOCK(0, 8000),
					      PAYLOAD_CLOCK(101, CLOCK_EVENTS | 16000) };
	const struct stream *s = parse(
		SESSION "m=audio 4000 RTP/AVP 111 9 0 99 101 300\r\n"
			"a=rtpmap:101 telephone-event/16000\r\na=rtpmap:111 opus/48000/2\r\n");

	assert_memory_equal(s->clocks, expected, sizeof(expected));

	s = parse(SESSION
		  "m=audio 4000 RTP/AVP 0 3 4 5 6 7 8 9 10 11 12 13 14 101 15 102\r\n"
		  "a=rtpmap:101 telephone-event/8000\r\na=rtpmap:102 telephone-event/16000");
	assert_int_equal(s->clocks[FLOW_CLOCKS - 3], PAYLOAD_CLOCK(13, 8000));
	assert_int_equal(s->clocks[FLOW_CLOCKS - 2], PAYLOAD_CLOCK(102, CLOCK_EVENTS | 16000));
	assert_int_equal(s->clocks[FLOW_CLOCKS - 1], PAYLOAD_EVENTS(101));

	/* A repeated type is looked up once, or its a=rtpmap would be read for every repeat. */
	s = parse(SESSION "m=audio 4000 RTP/AVP 111 111 9 111 0 9 101 101\r\n"
			  "a=rtpmap:101 telephone-event/16000\r\na=rtpmap:111 opus/48000/2\r\n");
	assert_memory_equal(s->clocks, expected, sizeof(expected));
}

TEST(refusals_name_the_line_and_the_cause)
{
	assert_refused(SPAN(""), -EINVAL, "empty");
	assert_refused(SPAN("<html>\x1b"), -EINVAL, "line 1, \"<html>\\x1b\": an SDP starts");
	assert_refused(SPAN("\xff\xfev\0=\0"), -EINVAL, "UTF-16");
	assert_refused(SPAN("v=0\r\n"), -EINVAL, "neither an o= nor an m=");
	assert_refused(SPAN(HEAD AUDIO), -EINVAL, "line 4, \"m=audio 4000 RTP/AVP 0\": no c=");
	assert_refused(SPAN(SESSION "m=audio 65536 RTP/AVP 0"), -EINVAL, "line 6");
	assert_refused(SPAN(SESSION "m=audio 4000"), -EINVAL, "protocol");
	assert_refused(SPAN(SESSION "m=video 4000/2 RTP/AVP 31"), -EINVAL, "several ports");
	assert_refused(SPAN(HEAD "c=IN IP4 224.2.1.1/127\r\n" AUDIO), -EINVAL, "multicast");
	assert_refused(SPAN(HEAD "c=IN IP4 10.0.0.256\r\n" AUDIO), -EINVAL, "neither an IP");
	assert_refused(SPAN(HEAD "c=IN IP4\r\n" AUDIO), -EINVAL, "line 4");
}

TEST(limits)
{
	static char text[SDP_MAX_SIZE + 1];
	char *end = stpcpy(text, SESSION);
	__u32 digest;

	for (size_t i = 0; i < MAX_STREAMS; i++)
		end = stpcpy(end, AUDIO);
	assert_int_equal(sdp_parse((struct span){ text, SDP_MAX_SIZE }, &sdp, NULL), 0);
	assert_int_equal(sdp.description.count, MAX_STREAMS);
	assert_refused((struct span){ text, SDP_MAX_SIZE + 1 }, -E2BIG, "limit");
	stpcpy(end, AUDIO);
	assert_refused(span_of(text), -E2BIG, "more than 64");

	/* What every stream inherits, or is searched for, must be short. */
	snprintf(text, sizeof(text), HEAD "c=IN %600s 192.0.2.1\r\n" AUDIO, "IP4");
	assert_refused(span_of(text), -EINVAL, "longer than 512");
	snprintf(text, sizeof(text), SESSION "a=ice-ufrag:u\r\na=ice-pwd:%0600d\r\n" AUDIO, 0);
	digest = parse(text)->ice_digest;
	snprintf(text, sizeof(text), SESSION "a=ice-ufrag:u\r\na=ice-pwd:%0256d\r\n" AUDIO, 0);
	assert_true(digest && parse(text)->ice_digest == digest);
	end = stpcpy(text, SESSION "a=group:BUNDLE");
	for (size_t i = 0; i < 257; i++)
		end = stpcpy(end, " z");
	assert_refused(span_of(text), -E2BIG, "more than 256");

	end = stpcpy(text, SESSION);
	for (size_t i = 0; i < 32768; i++)
		end = stpcpy(end, "a=\n");
	assert_refused(span_of(text), -E2BIG, "more than 32768 lines");

	end = stpcpy(text, SESSION AUDIO);
	for (size_t i = 0; i < 32; i++)
		end = stpcpy(end, "a=crypto:1 NULL inline:AAAA\r\n");
	assert_int_equal(parse(text)->key_count, 32);
	stpcpy(end, "a=crypto:1 NULL inline:AAAA\r\n");
	assert_refused(span_of(text), -E2BIG, "more than 32");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(streams_inherit_from_the_session),
		cmocka_unit_test(addresses_as_devices_write_them),
		cmocka_unit_test(rtcp_may_be_elsewhere),
		cmocka_unit_test(a_zero_address_is_a_hold_but_not_in_trickle_ice),
		cmocka_unit_test(transports),
		cmocka_unit_test(bundles),
		cmocka_unit_test(sdes_keys),
		cmocka_unit_test(clock_rates),
		cmocka_unit_test(refusals_name_the_line_and_the_cause),
		cmocka_unit_test(limits),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
