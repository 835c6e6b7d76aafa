/* SPDX-License-Identifier: BSD-2-Clause */
/* Keys that come, change and go; what passes while something is missing; latches; and bundles. */
#include "crypto/srtp/srtp.h"
#include "crypto/wire.h"
#include "forward/convert.h"
#include "secure.h"

static struct media junk(__u8 first_byte, size_t length)
{
	struct media media = { length, { first_byte } };

	if (first_byte < 4)
		store32(media.bytes + 4, STUN_COOKIE);
	return media;
}

static size_t keys_in_kernel(void)
{
	static const struct srtp_fast_keys none;
	size_t count = 0;

	for (size_t i = 0; i < rig.srtp.count; i++) {
		struct srtp_fast_keys keys = rig.srtp.keys[i];

		keys.version = 0;
		count += memcmp(&keys, &none, sizeof(none)) != 0;
	}
	return count;
}

static void test_nothing_passes_without_keys(void **state)
{
	struct media rtp = some_rtp(1, 2, 172), rtcp = some_rtcp(1, 32);

	(void)state;
	/* The call begins plain, so that XDP has a shortcut to lose. */
	secure_call(NULL, NULL, AF_INET, AF_INET);
	phone_is_heard(&alice, 1, 0);
	phone_is_heard(&alice, 1, 1);
	rig.b.terms.protection.mode = PROTECTION_DTLS;
	rig_apply(&rig.b, EXCHANGE_NONE);
	phone_is_dropped(&alice, &rtp, REASON_NO_PEER_KEY);
	phone_is_dropped(&alice, &rtcp, REASON_NO_PEER_KEY);
	phone_is_dropped(&bob, &rtp, REASON_NO_KEY);

	phone_take_key(&bob, CM_80);
	phone_take_relay_key(&bob, CM_80);
	rig.b.terms.protection = (struct protection){ .mode = PROTECTION_DTLS };
	flow_set_srtp_keys(rig.datapath, rig.b.ports.flow, &bob.key, &bob.relay_key);
	rig_apply(&rig.b, EXCHANGE_NONE);
	for (__u16 sequence = 2; sequence < 4; sequence++) {
		assert_int_equal(phone_is_heard(&alice, 1, sequence), sequence == 2);
		assert_int_equal(phone_is_heard(&bob, 2, sequence), sequence == 2);
	}
	assert_int_equal(keys_in_kernel(), 2);
	flow_set_srtp_keys(rig.datapath, rig.b.ports.flow, NULL, NULL);
	assert_int_equal(keys_in_kernel(), 0);
	phone_is_dropped(&alice, &rtp, REASON_NO_PEER_KEY);
}

static void test_what_is_not_rtp_never_crosses(void **state)
{
	struct media others[] = { junk(0xff, 40), junk(0xff, 0), junk(0, 20), junk(22, 100) };
	struct media overlong = some_rtp(1, 2, 20);

	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	phone_is_heard(&alice, 1, 1);
	for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
		phone_is_dropped(&alice, &others[i], REASON_NOT_RTP);
		/* STUN and DTLS are put to the agent's checks, and nobody is waiting for these. */
		assert_int_equal(phone_is_dropped(&bob, &others[i],
						  i < 2 ? REASON_UNPROVEN : REASON_KEY_FAILED),
				 BY_AGENT);
	}
	overlong.bytes[0] = 0x90;
	store16(overlong.bytes + 14, 2);
	assert_int_equal(phone_is_dropped(&alice, &overlong, REASON_NOT_RTP), BY_XDP);
	arrivals.bypass_xdp = true;
	phone_is_dropped(&alice, &overlong, REASON_NOT_RTP);
}

static void test_the_agent_converts_what_xdp_cannot(void **state)
{
	struct media big = some_rtp(1, 3, 1470), heard;
	enum path path;

	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	phone_is_heard(&alice, 1, 1);
	rig_offer_srtp_program(false);
	assert_int_equal(phone_is_heard(&alice, 1, 2), BY_AGENT);
	rig_offer_srtp_program(true);
	heard = phone_say(&alice, &big, &path); /* which fits the MTU only without its tag */
	assert_true(media_equal(&heard, &big) && path == BY_AGENT);

	/* There is room for one context. */
	rig_restart_srtp((struct srtp_table){ rig.srtp.contexts, rig.srtp.keys, 2 });
	secure_call(CM_80, CM_80, AF_INET, AF_INET);
	for (__u16 sequence = 1; sequence < 4; sequence++) {
		assert_int_equal(phone_is_heard(&alice, 1, sequence), BY_AGENT);
		assert_int_equal(phone_is_heard(&bob, 2, sequence), BY_AGENT);
	}
	assert_string_equal(convert_obstacle(rig.datapath, rig.a.ports.flow, rig.b.ports.flow),
			    "the table of SRTP contexts is full");
	rig_restart_srtp(rig.srtp);
	convert_start(rig.datapath);
	assert_int_equal(keys_in_kernel(), 0);
}

static void test_the_kernel_has_no_master_key_and_no_key_of_an_ended_leg(void **state)
{
	(void)state;
	secure_call(CM_80, CM_32, AF_INET, AF_INET);
	assert_int_equal(keys_in_kernel(), 4);
	assert_null(
		memmem(rig.srtp.keys, rig.srtp.count * sizeof(*rig.srtp.keys), alice.key.key, 8));
	assert_null(memmem(rig.srtp.contexts, rig.srtp.count * sizeof(*rig.srtp.contexts),
			   alice.key.key, 8));
	ports_release(rig.datapath->ports, &rig.a.ports);
	assert_int_equal(keys_in_kernel(), 2);
	rig.b.terms.protection.mode = PROTECTION_NONE;
	rig_apply(&rig.b, EXCHANGE_NONE);
	assert_int_equal(keys_in_kernel(), 0);
}

static void test_a_new_key_leaves_no_gap(void **state)
{
	struct media plain = some_rtp(1, 40000, 172), straggler;
	struct phone before;

	(void)state;
	secure_call(CM_80, NULL, AF_INET, AF_INET);
	for (__u32 index = 1; index < 100000; index += 20000)
		phone_is_heard(&alice, 1, index);
	before = alice;
	alice.sender = NULL;
	phone_take_key(&alice, CM_32);
	rig_apply(&rig.a, EXCHANGE_ANSWERED);

	/* The answer has not reached her yet. Then she counts her rollovers from 0 again. */
	phone_is_heard(&before, 1, 39999);
	straggler = phone_protect(&before, &plain);
	phone_is_heard(&alice, 1, 40001);
	assert_int_equal(phone_is_heard(&alice, 1, 40002), BY_XDP);
	assert_int_equal(phone_send_raw(&alice, &straggler).sent.length, plain.length);
	phone_is_dropped(&alice, &straggler, REASON_REPLAYED);
	assert_int_equal(phone_is_heard(&alice, 1, 40003), BY_XDP);

	/* Another party has no use for the keys of the last. */
	rig_apply(&rig.a, EXCHANGE_NEW_PARTY);
	before.source = "203.0.113.4:61002";
	plain = some_rtp(1, 40004, 172);
	straggler = phone_protect(&before, &plain);
	phone_is_dropped(&before, &straggler, REASON_KEY_FAILED);
	srtp_party_close(before.sender);
}

static void test_a_party_may_use_any_key_by_its_mki(void **state)
{
	struct sdes_key keys[] = { some_key(CM_80, 4), some_key(CM_80, 4), some_key(CM_80, 4) };

	(void)state;
	secure_call(CM_80, NULL, AF_INET, AF_INET);
	rig.a.terms.protection.party_keys = keys;
	rig.a.terms.protection.party_key_count = ARRAY_SIZE(keys);
	rig_apply(&rig.a, EXCHANGE_NONE);
	for (__u16 sequence = 0; sequence < 9; sequence++) {
		srtp_party_close(alice.sender);
		alice.sender = srtp_party_open(&keys[sequence % ARRAY_SIZE(keys)], true);
		assert_int_equal(phone_is_heard(&alice, 1, sequence), BY_AGENT);
	}
}

static void test_only_the_key_moves_the_latch(void **state)
{
	struct media plain = some_rtp(1, 2, 172), next = some_rtp(1, 3, 172), wire;
	struct endpoint home = at("203.0.113.4:61000"), away = at("198.51.100.77:5000");
	struct phone moved;
	struct flow_view view;

	(void)state;
	secure_call(CM_80, NULL, AF_INET, AF_INET);
	phone_is_heard(&alice, 1, 1);
	wire = phone_protect(&alice, &plain);
	phone_send_raw(&alice, &wire);
	moved = alice;
	moved.source = "203.0.113.4:61002";
	rig_apply(&rig.a, EXCHANGE_ANSWERED);
	rig_wait(&rig.a, SECOND);
	phone_is_dropped(&moved, &next, REASON_KEY_FAILED);
	phone_is_dropped(&moved, &wire, REASON_REPLAYED);
	view = row_view(rig.table, rig.a.ports.flow);
	assert_true(view_is_latched_to(&view, &home));

	moved.source = "198.51.100.77:5000";
	phone_is_heard(&moved, 1, 3);
	view = row_view(rig.table, rig.a.ports.flow);
	assert_true(view_is_latched_to(&view, &away));
}

#define VIDEO_TYPE 96

static struct media video(__u32 ssrc, __u16 sequence)
{
	struct media rtp = some_rtp(ssrc, sequence, 1200);

	rtp.bytes[1] = VIDEO_TYPE;
	return rtp;
}

/* A receiver report, with a block if `reported` is not 0; then a request for a picture, likewise.
 */
static flow_id way_of_rtcp(__u32 reported, __u32 asked)
{
	struct media rtcp = some_rtcp(1, reported ? 32 : 8), wire;

	if (reported) {
		store32(rtcp.bytes, 0x81c90007);
		store32(rtcp.bytes + 8, reported);
	}
	if (asked) {
		store32(rtcp.bytes + rtcp.length, 0x81ce0002);
		store32(rtcp.bytes + rtcp.length + 8, asked);
		rtcp.length += 12;
	}
	wire = phone_protect(&alice, &rtcp);
	return phone_send_raw(&alice, &wire).left_by;
}

static void test_a_bundle_faces_separate_streams(void **state)
{
	struct side second = { 0 };
	const struct port_request request = { .family = AF_INET, .owner = &second };
	struct phone camera = { .side = &second, .source = "198.51.100.33:6002" };
	struct bundle_member *member = &rig.a.terms.bundle.members[0];
	struct media plain, wire;

	(void)state;
	secure_call(CM_80, NULL, AF_INET, AF_INET);
	assert_int_equal(ports_take(rig.datapath->ports, &request, &second.ports, NULL), 0);
	second.terms = rig.b.terms;
	second.terms.sdp = second.terms.fallback = at(camera.source);
	rig_apply(&second, EXCHANGE_ANSWERED);
	*member = (struct bundle_member){ .peer = second.ports.flow, .rtcp_peer = NO_FLOW };
	member->payload_types[VIDEO_TYPE / 8] = 1 << VIDEO_TYPE % 8;
	rig.a.terms.bundle.count = 1;
	rig_apply(&rig.a, EXCHANGE_NONE);

	for (__u16 sequence = 0; sequence < 3; sequence++) {
		struct outcome outcome;

		assert_int_equal(phone_is_heard(&alice, 1, sequence), !sequence);
		assert_int_equal(phone_is_heard(&bob, 3, sequence), !sequence);
		plain = video(2, sequence);
		wire = phone_protect(&alice, &plain);
		outcome = phone_send_raw(&alice, &wire);
		assert_true(media_equal(&outcome.sent, &plain) &&
			    outcome.left_by == second.ports.flow);
		plain = video(4, sequence);
		wire = phone_say(&camera, &plain, NULL);
		assert_true(media_equal(&wire, &plain));
	}
	assert_int_equal(way_of_rtcp(0, 0), rig.b.ports.flow);
	assert_int_equal(way_of_rtcp(3, 0), rig.b.ports.flow);
	assert_int_equal(way_of_rtcp(4, 0), second.ports.flow);
	assert_int_equal(way_of_rtcp(3, 4), second.ports.flow);
	plain = some_rtcp(2, 28);
	store32(plain.bytes, 0x80c80006);
	wire = phone_protect(&alice, &plain);
	assert_int_equal(phone_send_raw(&alice, &wire).left_by, second.ports.flow);
	ports_release(rig.datapath->ports, &second.ports);
}

#define TEST(name) cmocka_unit_test_teardown(name, secure_hang_up)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(test_nothing_passes_without_keys),
		TEST(test_what_is_not_rtp_never_crosses),
		TEST(test_the_agent_converts_what_xdp_cannot),
		TEST(test_the_kernel_has_no_master_key_and_no_key_of_an_ended_leg),
		TEST(test_a_new_key_leaves_no_gap),
		TEST(test_a_party_may_use_any_key_by_its_mki),
		TEST(test_only_the_key_moves_the_latch),
		TEST(test_a_bundle_faces_separate_streams),
	};

	seed_numbers(3711);
	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
