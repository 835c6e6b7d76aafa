/* SPDX-License-Identifier: BSD-2-Clause */
/* Key checks on a row that only the meter keeps up, as it is when XDP forwards. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>
#include <srtp2/srtp.h>

#include "crypto/sdes.h"
#include "crypto/suite.h"
#include "crypto/wire.h"
#include "srtp_party.h"
#include "table/traffic.h"

#define PLAIN_SIZE 32
#define KEPT	   400

struct sealed {
	_Alignas(4) __u8 data[PLAIN_SIZE + SRTP_MAX_TRAILER_LEN];
	struct packet packet;
};

struct party {
	struct table *table;
	flow_id flow;
	bool keyed;
	struct sdes *sdes;
	struct sdes_key key;
	__u32 ssrc;
	__u32 index;
	struct sealed passed[KEPT];
	size_t passed_count;
};

static struct party party;

static void install_key(void)
{
	const struct flow_keys keys = { .sdes = &party.key, .sdes_count = 1 };
	struct flow_progress progress = row_progress(party.table, party.flow);

	assert_null(suite_obstacle(&party.key));
	assert_int_equal(sdes_set(&party.sdes, &keys, party.keyed, &progress), 0);
	party.keyed = true;
}

static int set_up(void **state)
{
	struct datapath_options options = { .interfaces[0].local = ip_from_v4(1),
					    .interface_count = 1,
					    .port_min = 2,
					    .port_max = 3,
					    .xdp_mode = XDP_MODE_OFF };

	(void)state;
	party = (struct party){ .key = { .suite = "AES_CM_128_HMAC_SHA1_80", .length = 30 },
				.ssrc = 7,
				.index = 1000 };
	assert_int_equal(table_open(&options, &(struct table_listener){ 0 }, &party.table, NULL),
			 0);
	party.flow = table_reserve_pair(party.table, 0, 2);
	table_use_pair(party.table, party.flow);
	install_key();
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	sdes_close(party.sdes);
	table_close(party.table);
	return 0;
}

static struct sealed next_packet(__u32 step)
{
	struct sealed made = { .data = { 0x80, 8 } };
	srtp_policy_t policy = { .ssrc = { ssrc_specific, party.ssrc }, .key = party.key.key };
	int length = PLAIN_SIZE;
	srtp_t sender;

	party.index += step;
	store16(made.data + 2, party.index);
	store32(made.data + 8, party.ssrc);
	srtp_crypto_policy_set_rtp_default(&policy.rtp);
	srtp_crypto_policy_set_rtcp_default(&policy.rtcp);
	assert_int_equal(srtp_create(&sender, &policy), 0);
	assert_int_equal(srtp_set_stream_roc(sender, party.ssrc, party.index >> 16), 0);
	assert_int_equal(srtp_protect(sender, made.data, &length), 0);
	srtp_dealloc(sender);
	made.packet.length = length;
	packet_classify(&made.packet, (const __be32 *)made.data);
	return made;
}

static int check(const struct sealed *datagram)
{
	struct flow_progress progress = row_progress(party.table, party.flow);
	__u32 rollovers;

	if (!sdes_proves_srtp(party.sdes, &progress, &datagram->packet, datagram->data, &rollovers))
		return -EACCES;
	traffic_set_index(party.table, party.flow, &datagram->packet, rollovers);
	return 0;
}

static void pass(const struct sealed *datagram)
{
	traffic_count(party.table, party.flow, &datagram->packet, datagram->data, 0, REASON_NONE);
	assert_true(party.passed_count < KEPT);
	party.passed[party.passed_count++] = *datagram;
}

static void forward(int count, __u32 step)
{
	while (count--) {
		struct sealed datagram = next_packet(step);

		pass(&datagram);
	}
}

static void expect_only_a_new_packet_to_prove(void)
{
	struct sealed datagram = next_packet(1);

	for (size_t i = 0; i < party.passed_count; i++)
		assert_int_equal(check(&party.passed[i]), -EACCES);
	assert_int_equal(check(&datagram), 0);
	pass(&datagram);
	assert_int_equal(check(&datagram), -EACCES);
}

static void rekey(void)
{
	party.key.key[0]++;
	install_key();
}

static void no_replay_proves_across_wraps_and_restarts(void **state)
{
	(void)state;
	for (int round = 0; round < 8; round++) {
		expect_only_a_new_packet_to_prove();
		forward(11, 2900);
		if (round % 3 == 2) {
			sdes_close(party.sdes);
			party.sdes = NULL;
		}
		install_key();
	}
	assert_int_equal(row_progress(party.table, party.flow).current.index, party.index);
}

static void a_second_ssrc_proves_and_a_third_needs_a_new_key(void **state)
{
	struct sealed third;

	(void)state;
	expect_only_a_new_packet_to_prove();
	party.ssrc++;
	expect_only_a_new_packet_to_prove();
	party.ssrc++;
	third = next_packet(1);
	assert_int_equal(check(&third), -EACCES);
	rekey();
	expect_only_a_new_packet_to_prove();
}

/* The latch stays through the change of key, so the first check comes long after it. */
static void rekey_in_mid_stream(__u32 kept_bits)
{
	forward(50, 2900);
	rekey();
	party.index &= kept_bits;
	forward(25, 2900);
	expect_only_a_new_packet_to_prove();
	forward(50, 2900);
	expect_only_a_new_packet_to_prove();
}

static void a_new_key_may_keep_the_rollover_count(void **state)
{
	(void)state;
	rekey_in_mid_stream(0xffffffff);
}

static void a_new_key_may_reset_the_rollover_count(void **state)
{
	(void)state;
	rekey_in_mid_stream(0xffff);
}

static void a_new_key_may_begin_a_new_sequence(void **state)
{
	(void)state;
	forward(30, 2900);
	rekey();
	party.index = 5;
	expect_only_a_new_packet_to_prove();
	forward(5, 1);
	expect_only_a_new_packet_to_prove();
}

static void keys_that_cannot_be_checked_say_why(void **state)
{
	const struct sdes_key keys[] = {
		{ .suite = "F8_128_HMAC_SHA1_80", .length = 30 },
		{ .suite = "AES_192_CM_HMAC_SHA1_80", .length = 38 },
		{ .suite = "AES_CM_128_HMAC_SHA1_80", .length = 29 },
		{ .suite = "AES_CM_128_HMAC_SHA1_80", .length = 30, .unauthenticated = true },
		{ .suite = "AES_CM_128_HMAC_SHA1_80", .length = 30, .mki_length = 129 },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		assert_non_null(suite_obstacle(&keys[i]));
	assert_null(
		suite_obstacle(&(struct sdes_key){ .suite = "aead_aes_256_gcm", .length = 44 }));
}

#define party_test(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		party_test(no_replay_proves_across_wraps_and_restarts),
		party_test(a_second_ssrc_proves_and_a_third_needs_a_new_key),
		party_test(a_new_key_may_keep_the_rollover_count),
		party_test(a_new_key_may_reset_the_rollover_count),
		party_test(a_new_key_may_begin_a_new_sequence),
		cmocka_unit_test(keys_that_cannot_be_checked_say_why),
	};

	srtp_party_start();
	return cmocka_run_group_tests(tests, NULL, NULL);
}
