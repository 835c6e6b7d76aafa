/* SPDX-License-Identifier: BSD-2-Clause */
/* Requests about single legs, on calls that offer and answer made. */
#include "call/internal.h"
#include "call/legs.h"
#include "call_sdp.h"
#include "store/record.h"

#define NAMED(call, leg) ((struct leg_name){ SPAN(call), SPAN(leg) })
#define OTHER		 .call_id = SPAN("other")

static int try_leg(struct leg_request request)
{
	return legs_set(bench.calls, &request, &bench.err);
}

static int try_join(struct leg_name one, struct leg_name other)
{
	return legs_connect(bench.calls, one, other, &bench.err);
}

TEST(a_plain_leg_is_not_joined_to_keys_that_pass)
{
	offer("alice", "", SAVP(4000) CRYPTO(1, KEY_A));

	uint16_t a = answer("alice", "bob", SAVP(5000) CRYPTO(1, KEY_B));

	offer("carol", "", AUDIO(6000), OTHER);
	answer("carol", "dave", AUDIO(7000), OTHER);
	assert_int_equal(try_join(NAMED("call", "alice"), NAMED("other", "dave")), -CALL_INVALID);
	assert_int_equal(relays_to(a), 5000);
}

TEST(a_joined_leg_that_turns_to_srtp_is_sent_no_plaintext)
{
	uint16_t d = offer("carol", "", AUDIO(6000), OTHER);

	answer("carol", "dave", AUDIO(7000), OTHER);
	offer("alice", "", AUDIO(4000));
	answer("alice", "bob", AUDIO(5000));
	assert_int_equal(try_join(NAMED("call", "alice"), NAMED("other", "dave")), 0);
	assert_int_equal(relays_to(d), 4000);
	offer("alice", "bob", SAVP(4000) CRYPTO(1, KEY_A));
	answer("alice", "bob", SAVP(5000) CRYPTO(1, KEY_B));
	assert_int_equal(relays_to(d), 0);
}

TEST(legs_whose_keys_pass_are_joined_only_if_each_has_the_others)
{
	offer("alice", "", SAVP(4000) CRYPTO(1, KEY_A));

	uint16_t a = answer("alice", "pbx", SAVP(5000) CRYPTO(1, KEY_B));

	offer("pbx", "", SAVP(5002) CRYPTO(1, KEY_A), OTHER);
	answer("pbx", "dave", SAVP(7000) CRYPTO(1, KEY_C), OTHER);
	assert_int_equal(try_join(NAMED("call", "alice"), NAMED("other", "dave")), -CALL_INVALID);
	answer("pbx", "dave", SAVP(7000) CRYPTO(1, KEY_B), OTHER);
	assert_int_equal(try_join(NAMED("call", "alice"), NAMED("other", "dave")), 0);
	assert_int_equal(relays_to(a), 7000);
	assert_int_equal(try_join(NAMED("call", "alice"), NAMED("call", "pbx")), 0);
	assert_int_equal(relays_to(a), 5000);
}

TEST(a_leg_of_a_deleted_call_is_not_joined)
{
	offer("carol", "", AUDIO(6000), OTHER);

	uint16_t c = answer("carol", "dave", AUDIO(7000), OTHER);

	offer("alice", "", AUDIO(4000));
	answer("alice", "bob", AUDIO(5000));
	assert_int_equal(bench_delete("", "", "", 30), 0);
	assert_int_equal(try_join(NAMED("other", "carol"), NAMED("call", "bob")), -CALL_UNKNOWN);
	assert_int_equal(relays_to(c), 7000);
}

TEST(a_join_across_calls_leaves_old_partners_alone)
{
	uint16_t d = offer("carol", "", AUDIO(6000), OTHER);
	uint16_t c = answer("carol", "dave", AUDIO(7000), OTHER);
	uint16_t b = offer("alice", "", AUDIO(4000));
	uint16_t a = answer("alice", "bob", AUDIO(5000));

	assert_int_equal(try_join(NAMED("call", "alice"), NAMED("other", "dave")), 0);
	assert_true(relays_to(a) == 7000 && relays_to(d) == 4000);
	assert_true(!relays_to(b) && !relays_to(c));
	assert_int_equal(try_join(NAMED("call", "alice"), NAMED("call", "bob")), 0);
	assert_true(relays_to(a) == 5000 && !relays_to(d));
	assert_int_equal(try_join(NAMED("other", "carol"), NAMED("call", "bob")), 0);
	assert_int_equal(bench_delete("", "", "", 0), 0);
	assert_int_equal(state_at(c).peer, NO_FLOW);
}

TEST(a_branch_that_lost_cannot_move_the_ports_of_the_one_that_won)
{
	uint16_t b = offer("alice", "", AUDIO(4000), .to_interface = SPAN("inside"));

	answer("alice", "mobile", AUDIO(6000));
	answer("alice", "bob", AUDIO(5000));
	assert_int_equal(try_leg((struct leg_request){ NAMED("call", "mobile"),
						       .interface = SPAN("outside") }),
			 -CALL_INVALID);
	assert_int_equal(try_leg((struct leg_request){ NAMED("call", "mobile"), .relatch = true }),
			 -CALL_INVALID);
	assert_int_equal(relays_to(b), 4000);
}

TEST(keys_of_a_later_exchange_replace_the_controllers)
{
	struct leg_request keyed = {
		NAMED("call", "alice"),
		.given = LEG_SRTP,
		.relay_key = { .suite = "AES_CM_128_HMAC_SHA1_80", .length = 30, .key = "relay" },
	};

	offer("alice", "", AUDIO(4000));
	answer("alice", "bob", AUDIO(5000));
	assert_int_equal(try_leg(keyed), 0);
	offer("alice", "bob", SAVP(4000) CRYPTO(2, KEY_A), .receiver.profile = PROFILE_RTP);
	answer("alice", "bob", AUDIO(5000));
	assert_int_equal(try_leg((struct leg_request){ keyed.name, .relatch = true }), 0);

	const struct leg *alice = call_find_leg(bench_call(), SPAN("alice"));

	assert_int_equal(alice->remote->streams[0].key_count, 1);
	assert_int_equal(alice->remote->streams[0].keys[0].key[0], 'A');
}

TEST(a_secure_leg_is_given_no_plain_stream_unasked)
{
	struct ip host = ip_from_v4(htonl(INADDR_LOOPBACK));
	struct stream streams[] = {
		{ .type = "audio", .protocol = "RTP/AVP", .rtp = { .ip = host, .port = 4000 } },
		{ .type = "video", .protocol = "RTP/AVP", .rtp = { .ip = host, .port = 4002 } },
	};
	struct description media = { .count = 2, .streams = streams };
	struct leg_request request = { NAMED("call", "alice"), .description = &media };

	offer("alice", "", SAVP(4000) CRYPTO(1, KEY_A), TO_PHONE);
	answer("alice", "bob", AUDIO(5000));
	assert_int_equal(try_leg(request), -CALL_INVALID);
	assert_int_equal(
		try_leg((struct leg_request){ NAMED("call", "bob"), .description = &media }), 0);

	/* The stream that it has may move or go, but does not come back plain. */
	media.count = 1;
	assert_int_equal(try_leg(request), 0);
	streams[0].state = STREAM_DECLINED;
	assert_int_equal(try_leg(request), 0);
	streams[0].state = STREAM_OPEN;
	assert_int_equal(try_leg(request), -CALL_INVALID);
	request.given = LEG_SRTP;
	assert_int_equal(try_leg(request), 0);
	media.count = 2;
	request.given = 0;
	assert_int_equal(try_leg(request), 0);
}

TEST(streams_of_different_types_are_not_joined)
{
	offer("alice", "", AUDIO(4000) VIDEO(4002));

	uint16_t a = answer("alice", "bob", AUDIO(5000) VIDEO(5002));

	offer("carol", "", VIDEO(6002) AUDIO(6000), OTHER);
	answer("carol", "dave", VIDEO(7002) AUDIO(7000), OTHER);
	assert_int_equal(try_join(NAMED("call", "alice"), NAMED("other", "dave")), -CALL_INVALID);
	offer("carol", "dave", AUDIO(6000) AUDIO(6002), OTHER);
	answer("carol", "dave", AUDIO(7000) AUDIO(7002), OTHER);
	assert_int_equal(try_join(NAMED("call", "alice"), NAMED("other", "dave")), -CALL_INVALID);
	assert_int_equal(relays_to(a), 5000);
	offer("carol", "dave", AUDIO(6000) AUDIO(0), OTHER);
	answer("carol", "dave", AUDIO(7000) AUDIO(0), OTHER);
	assert_int_equal(try_join(NAMED("call", "alice"), NAMED("other", "dave")), 0);
	assert_int_equal(relays_to(a), 7000);
}

static long seconds_to_timer(const struct call *call)
{
	const struct agenda_item *due = &call->calls->turns.agenda.items[call->turn.later];

	assert_ptr_equal(due->place, &call->turn.later);
	return (long)((due->time - clock_coarse()) / SECOND);
}

TEST(a_partner_in_another_call_that_leaves_hold_restarts_the_timeout)
{
	struct leg_request dave = { NAMED("other", "dave"), .given = LEG_MODE,
				    .controls.mode = MODE_INACTIVE };
	long timeout = bench.options.timeout;

	offer("carol", "", AUDIO(6000), OTHER);
	answer("carol", "dave", AUDIO(7000), OTHER);
	offer("alice", "", AUDIO(4000));
	answer("alice", "bob", AUDIO(5000));
	assert_int_equal(try_leg(dave), 0);
	assert_int_equal(try_join(NAMED("call", "alice"), dave.name), 0);
	assert_true(seconds_to_timer(bench_call()) > 2 * timeout);

	/* The hold has been silent for longer than --timeout, which must not count against it. */
	bench_call()->signalled -= 2 * timeout * (__s64)SECOND;
	dave.controls.mode = MODE_SENDRECV;
	assert_int_equal(try_leg(dave), 0);
	assert_in_range(seconds_to_timer(bench_call()), timeout / 2, timeout + 2);
}

TEST(an_unanswered_call_ends_with_its_only_named_leg)
{
	struct leg_totals totals;

	offer("alice", "", AUDIO(4000));
	assert_int_equal(legs_remove(bench.calls, NAMED("call", "alice"), &totals, &bench.err), 0);
	assert_null(bench_call());
}

static void restart_from_record(void)
{
	struct record_buffer buffer = { 0 };
	struct record record;
	struct span bytes;
	struct call *call;

	assert_int_equal(record_write(&buffer, &(struct record_label){ 0 }, bench_call(),
				      bench.datapath, &bytes),
			 0);
	assert_int_equal(record_read(bytes, &record, NULL), 0);
	bench_stop();
	bench_start();
	assert_int_equal(calls_restore(bench.calls, &record.call, false, &call, NULL), 0);
	for (const struct record_flow *flow = record.flows; flow < record.flows + record.flow_count;
	     flow++)
		flow_restore(bench.datapath,
			     call->sides[flow->side].ports[flow->index].current.flow +
				     flow->component,
			     &flow->memory);
	record_clear(&record);
	record_buffer_clear(&buffer);
}

TEST(what_an_idle_rtcp_port_counted_outlives_a_restart)
{
	const struct saved_flow counted = { .accepted = { 7, 700 }, .sent = { 5, 500 } };

	offer("alice", "", AUDIO(4000));
	answer("alice", "bob", AUDIO(5000));
	flow_restore(bench.datapath, bench_call()->sides[0].ports[0].current.flow + COMPONENT_RTCP,
		     &counted);
	offer("alice", "bob", "m=image 4000 udptl t38\n");
	answer("alice", "bob", "m=image 5000 udptl t38\n");
	assert_int_equal(call_totals(bench_call(), NULL).taken.bytes, 700);
	restart_from_record();
	assert_int_equal(call_totals(bench_call(), NULL).taken.bytes, 700);
	assert_int_equal(call_totals(bench_call(), NULL).sent.bytes, 500);
}

TEST(a_record_of_dtls_with_no_certificate_is_damaged)
{
	struct record_buffer buffer = { 0 };
	struct record record;
	struct span bytes;

	offer("alice", "", WEB_AUDIO("actpass"), TO_PHONE);
	answer("alice", "bob", AUDIO(5000));

	struct call call = *bench_call();

	call.certificate = NULL;
	assert_int_equal(record_write(&buffer, &(struct record_label){ 0 }, &call, NULL, &bytes),
			 0);
	assert_int_equal(record_read(bytes, &record, NULL), -EBADMSG);
	record_clear(&record);
	record_buffer_clear(&buffer);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BENCH_TEST(a_plain_leg_is_not_joined_to_keys_that_pass),
		BENCH_TEST(a_joined_leg_that_turns_to_srtp_is_sent_no_plaintext),
		BENCH_TEST(legs_whose_keys_pass_are_joined_only_if_each_has_the_others),
		BENCH_TEST(a_leg_of_a_deleted_call_is_not_joined),
		BENCH_TEST(a_join_across_calls_leaves_old_partners_alone),
		BENCH_TEST(a_branch_that_lost_cannot_move_the_ports_of_the_one_that_won),
		BENCH_TEST(keys_of_a_later_exchange_replace_the_controllers),
		BENCH_TEST(a_secure_leg_is_given_no_plain_stream_unasked),
		BENCH_TEST(streams_of_different_types_are_not_joined),
		BENCH_TEST(a_partner_in_another_call_that_leaves_hold_restarts_the_timeout),
		BENCH_TEST(an_unanswered_call_ends_with_its_only_named_leg),
		BENCH_TEST(what_an_idle_rtcp_port_counted_outlives_a_restart),
		BENCH_TEST(a_record_of_dtls_with_no_certificate_is_damaged),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
