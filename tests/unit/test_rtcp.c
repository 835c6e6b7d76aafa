/* SPDX-License-Identifier: BSD-2-Clause */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "base/cleanup.h"
#include "observe/cname.h"
#include "observe/rtcp.h"

#include <cmocka.h>

#define ME  "\x11\x22\x33\x44"
#define YOU "\xaa\xbb\xcc\xdd"
#define BLOCK                  \
	YOU "\x40\xff\xff\xfe" \
	    "\0\0\0\1"         \
	    "\0\0\0\x50"       \
	    "\1\2\3\4"         \
	    "\0\1\0\0"
#define SENDER_REPORT                                  \
	"\x81\xc8\0\x0c" ME "\0\0\xde\xad\xbe\xef\0\0" \
	"\0\0\0\0"                                     \
	"\0\0\0\0"                                     \
	"\0\0\0\0" BLOCK
#define EMPTY_REPORT "\x80\xc9\0\1" ME
#define SDES	     "\x81\xca\0\3" ME "\1\5phone\0"

static struct rtcp rtcp;

static int parse(struct span packet)
{
	return rtcp_parse((const __u8 *)packet.data, packet.length, packet.length, &rtcp);
}

static void reads_a_report_and_a_name(void **state)
{
	(void)state;
	assert_int_equal(parse(SPAN(SENDER_REPORT SDES)), 0);
	assert_int_equal(rtcp.ssrc, 0x11223344);
	assert_int_equal(rtcp.ntp_time, 0xdeadbeef);
	assert_true(span_is(rtcp.cname, "phone"));
	assert_int_equal(rtcp.block_count, 1);
	assert_int_equal(rtcp.blocks[0].ssrc, 0xaabbccdd);
	assert_int_equal(rtcp.blocks[0].fraction_lost, 64);
	assert_int_equal(rtcp.blocks[0].lost, -2);
	assert_int_equal(rtcp.blocks[0].jitter, 80);
	assert_int_equal(rtcp.blocks[0].echo, 0x01020304);
	assert_int_equal(rtcp.blocks[0].held, 65536);
}

static void finds_the_senders_own_name(void **state)
{
	const struct span packets[] = {
		SPAN(SDES),
		SPAN(EMPTY_REPORT "\x82\xca\0\6" YOU "\1\2it\0\0\0\0" ME "\1\5phone\0"),
		SPAN(EMPTY_REPORT "\x81\xca\0\4" ME "\6\2xy\1\5phone\0"),
		SPAN(EMPTY_REPORT "\x81\xca\0\4" ME "\1\5phone\6\3xyz"),
		SPAN(EMPTY_REPORT "\x80\xcf\0\1" ME SDES "\x81\xcb\0\1" ME),
		SPAN(EMPTY_REPORT "\xa1\xca\0\4" ME "\1\5phone\0\0\0\0\4"),
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(packets); i++) {
		assert_int_equal(parse(packets[i]), 0);
		assert_true(span_is(rtcp.cname, "phone"));
	}
}

static void refuses_what_overruns(void **state)
{
	(void)state;
	assert_int_equal(parse(SPAN("\x81\xc9\0\1" ME)), -EBADMSG);
	assert_int_equal(parse(SPAN("\x80\xc8\0\1" ME)), -EBADMSG);
	assert_int_equal(parse(SPAN("\x80\xc9\xff\xff" ME)), -EBADMSG);
	assert_int_equal(parse(SPAN(EMPTY_REPORT "\x81\xca\0\3" ME "\1\7phone\0")), -EBADMSG);
	assert_int_equal(parse(SPAN(EMPTY_REPORT "\x41\xca\0\3" ME "\1\5phone\0")), -EBADMSG);
}

static void reads_a_cut_copy_only_if_it_shows_the_name(void **state)
{
	struct span whole = SPAN(SENDER_REPORT SDES SENDER_REPORT);
	size_t enough = sizeof(SENDER_REPORT SDES) - 1;

	(void)state;
	for (size_t copied = 1; copied < whole.length; copied++) {
		auto_free __u8 *copy = malloc(copied);

		memcpy(copy, whole.data, copied);
		assert_int_equal(rtcp_parse(copy, copied, whole.length, &rtcp),
				 copied < enough ? -EBADMSG : 0);
	}
}

/* SRTCP leaves eight bytes in the clear. Its index comes before an HMAC tag, or after GCM's. */
static void never_takes_srtcp_for_rtcp(void **state)
{
	static const struct {
		size_t trailer, index;
	} suites[] = { { 14, 0 }, { 8, 0 }, { 20, 16 } };
	const struct span plain[] = { SPAN(SENDER_REPORT), SPAN(SENDER_REPORT SDES) };
	unsigned short seed[3] = { 7022 };
	__u8 packet[128];

	(void)state;
	for (unsigned int round = 0; round < 60000; round++) {
		struct span text = plain[round % 2];
		size_t length = text.length + suites[round % 3].trailer;
		__be32 index = bpf_htonl(1U << 31 | round);

		for (size_t i = 0; i < length; i++)
			packet[i] = i < 8 ? text.data[i] : nrand48(seed) >> 8;
		memcpy(packet + text.length + suites[round % 3].index, &index, sizeof(index));
		assert_int_equal(rtcp_parse(packet, length, length, &rtcp), -EBADMSG);
		assert_int_equal(rtcp_parse(packet, 60, length, &rtcp), -EBADMSG);
	}
}

static void remembers_the_name_before(void **state)
{
	struct cname_record record = { 0 };

	(void)state;
	cname_note(&record, 1, SPAN("one"));
	cname_note(&record, 1, SPAN("one"));
	cname_note(&record, 1, SPAN(""));
	assert_int_equal(record.changes, 0);
	cname_note(&record, 1, SPAN("t\0o"));
	cname_note(&record, 1, SPAN("three"));
	assert_int_equal(record.changes, 2);
	assert_true(span_is(cname_text(record.entries), "three"));
	assert_true(span_equal(cname_text(record.previous), SPAN("t\0o")));
	cname_forget(&record);
}

static void keeps_the_names_of_the_newest_ssrcs(void **state)
{
	struct cname_record record = { 0 };
	__u32 ssrc = 0;

	(void)state;
	while (ssrc < 1000) {
		ssrc++;
		cname_note(&record, ssrc, ssrc % 2 ? SPAN("odd") : SPAN("even"));
	}
	for (const struct cname_entry *each = record.entries; each; each = each->next, ssrc--) {
		assert_int_equal(each->ssrc, ssrc);
		assert_true(span_is(cname_text(each), ssrc % 2 ? "odd" : "even"));
	}
	assert_int_equal(ssrc, 1000 - CNAME_SOURCES);
	assert_int_equal(record.changes, 0);
	cname_forget(&record);
}

static void sees_an_address_in_a_name(void **state)
{
	static const char *const cases[][2] = {
		{ "alice@192.168.1.10", "192.168.1.10" },
		{ "10.0.0.7", "10.0.0.7" },
		{ "sip:1001@10.0.0.7:5060;transport=udp", "10.0.0.7" },
		{ "phone10.0.0.7.local", "10.0.0.7" },
		{ "bob@2001:db8::33", "2001:db8::33" },
		{ "sip:bob@[fe80::1]:5060", "fe80::1" },
		{ "x@0.0.0.0", NULL },
		{ "x@127.0.0.1", NULL },
		{ "alice@example.com", NULL },
		{ "00:23:32:af:9b:aa", NULL },
		{ "00:23:32:ff:fe:af:9b:aa", NULL },
		{ "f81d4fae-7dec-11d0-a765-00a0c91e6bf6", NULL },
		{ "1.2.3.4.5", NULL },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct ip ip = cname_address(span_of(cases[i][0]));

		if (cases[i][1])
			assert_string_equal(ip_string(&ip), cases[i][1]);
		else
			assert_false(ip_is_set(&ip));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(reads_a_report_and_a_name),
		cmocka_unit_test(finds_the_senders_own_name),
		cmocka_unit_test(refuses_what_overruns),
		cmocka_unit_test(reads_a_cut_copy_only_if_it_shows_the_name),
		cmocka_unit_test(never_takes_srtcp_for_rtcp),
		cmocka_unit_test(remembers_the_name_before),
		cmocka_unit_test(keeps_the_names_of_the_newest_ssrcs),
		cmocka_unit_test(sees_an_address_in_a_name),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
