/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * No index is used twice under one key, whatever the sender does and whichever agent goes on. The
 * judge is libsrtp2 at the receiver, which refuses an index that it has had.
 */
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>

#include "crypto/srtp/resume.h"
#include "crypto/wire.h"
#include "secure.h"

/* Asserts that the packet's payload is heard, and returns the sequence number that it came with. */
static __u16 heard_as(const struct phone *from, __u32 ssrc, __u16 sequence)
{
	struct media plain = some_rtp(ssrc, sequence, 172), heard = phone_say(from, &plain, NULL);

	assert_int_equal(heard.length, plain.length);
	assert_memory_equal(heard.bytes + 12, plain.bytes + 12, plain.length - 12);
	return load16(heard.bytes + 2);
}

static void is_repeated(__u32 ssrc, __u16 sequence)
{
	struct media plain = some_rtp(ssrc, sequence, 172);

	phone_is_dropped(&alice, &plain, REASON_REPEATED);
}

static void assert_rtcp_is_heard(const struct phone *from, int count)
{
	while (count--) {
		struct media plain = some_rtcp(1, 32), heard = phone_say(from, &plain, NULL);

		assert_true(media_equal(&heard, &plain));
	}
}

/* Sets when each stream was last used. */
static void last_used(__u64 time)
{
	for (size_t i = 0; i < rig.srtp.count; i++)
		for (size_t place = 0; place < SRTP_STREAMS; place++)
			rig.srtp.contexts[i].streams[place].used = srtp_time(time);
}

/* However slow this machine, no stream seems to have paused. */
#define keep_busy() last_used(clock_coarse() + SECOND / 2)
#define let_pause() last_used(clock_coarse() - 3 * SECOND)

static void test_a_repeated_number_is_dropped_and_a_new_sequence_renumbered(void **state)
{
	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	phone_is_heard(&alice, 1, 5000);
	phone_is_heard(&alice, 1, 5001);
	keep_busy();
	is_repeated(1, 5000);
	is_repeated(1, 5001);
	is_repeated(1, 4000); /* a straggler, after which the stream goes on */
	phone_is_heard(&alice, 1, 5002);
	keep_busy();
	is_repeated(1, 4001);
	assert_int_equal(heard_as(&alice, 1, 4002), 5003);
	assert_int_equal(heard_as(&alice, 1, 4003), 5004);
	assert_int_equal(rig_row(&rig.a)->hot->fast.packets, 3);
	let_pause();
	assert_int_equal(heard_as(&alice, 1, 4000), 5005);
}

static void test_an_ssrc_that_was_forgotten_comes_back_as_another(void **state)
{
	struct media plain = some_rtp(99, 1, 172), heard;

	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	for (__u32 ssrc = 1; ssrc < SRTP_STREAMS; ssrc++)
		phone_is_heard(&alice, ssrc, 1);
	keep_busy();
	phone_is_dropped(&alice, &plain, REASON_SSRC_LIMIT);
	for (__u32 i = 0; i < 4 * SRTP_STREAMS; i++) {
		let_pause();
		plain = some_rtp(1 + i % (2 * SRTP_STREAMS), 1, 172);
		heard = phone_say(&alice, &plain, NULL);
		assert_int_equal(heard.length, plain.length);
		assert_memory_equal(heard.bytes + 12, plain.bytes + 12, plain.length - 12);
	}
}

static void test_a_key_that_is_given_again_has_its_past(void **state)
{
	struct srtp_party *receiver;
	struct sdes_key first;

	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	phone_is_heard(&alice, 1, 100);
	assert_rtcp_is_heard(&alice, 3);
	first = bob.relay_key;
	receiver = bob.receiver;
	bob.receiver = NULL;

	/* The key comes back in another call, after others have been used. */
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	for (int i = 0; i < 3; i++) {
		phone_take_relay_key(&bob, CM_80);
		rig_apply(&rig.b, EXCHANGE_NONE);
		phone_is_heard(&alice, 1, 100);
	}
	srtp_party_close(bob.receiver);
	bob.receiver = receiver;
	bob.relay_key = first;
	rig_apply(&rig.b, EXCHANGE_NONE);
	keep_busy();
	is_repeated(1, 100);
	assert_int_equal(phone_is_heard(&alice, 1, 101), BY_XDP);
	assert_rtcp_is_heard(&alice, 3);
}

static struct saved_flow records[2];

static void write_records(void)
{
	flow_save(rig.datapath, rig.a.ports.flow, EXCHANGE_NONE, &records[0]);
	flow_save(rig.datapath, rig.b.ports.flow, EXCHANGE_NONE, &records[1]);
}

/* A new agent takes the call from its records: on this host's table, or on an empty one. */
static void restart(bool other_host)
{
	rig_restart_srtp(rig.srtp);
	if (other_host) {
		memset(rig.srtp.contexts, 0, rig.srtp.count * sizeof(*rig.srtp.contexts));
		memset(rig.srtp.keys, 0, rig.srtp.count * sizeof(*rig.srtp.keys));
		rig_restart_srtp(rig.srtp);
	}
	for (size_t i = 0; i < ARRAY_SIZE(records); i++) {
		struct side *side = i ? &rig.b : &rig.a;

		rig_apply(side, EXCHANGE_NONE);
		flow_restore(rig.datapath, side->ports.flow, &records[i]);
		rig_apply(side, EXCHANGE_NONE);
	}
}

static void test_a_new_agent_finds_the_windows_and_leaves_xdp_alone(void **state)
{
	struct media plain = some_rtp(1, 3, 172), wire;
	struct srtp_fast_keys before[RIG_CONTEXTS];

	(void)state;
	secure_call(CM_80, CM_32, AF_INET, AF_INET);
	phone_is_heard(&alice, 1, 1);
	write_records();
	assert_rtcp_is_heard(&alice, 3);
	rig_restart_srtp(rig.srtp);
	assert_int_equal(phone_is_heard(&alice, 1, 2), BY_XDP);
	wire = phone_protect(&alice, &plain);
	assert_int_equal(phone_send_raw(&alice, &wire).path, BY_XDP);

	memcpy(before, rig.srtp.keys, sizeof(before));
	restart(false);
	assert_memory_equal(before, rig.srtp.keys, sizeof(before));
	assert_int_equal(phone_is_heard(&alice, 1, 4), BY_XDP);
	arrivals.bypass_xdp = true;
	phone_is_dropped(&alice, &wire, REASON_REPLAYED);
	assert_rtcp_is_heard(&alice, 3);
}

static void test_a_standby_skips_what_its_record_has_not_seen(void **state)
{
	__u32 index = 1;

	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	while (index < 200000) {
		phone_is_heard(&alice, 1, index += 9000);
		phone_is_heard(&bob, 2, index);
	}
	write_records();
	index++;
	for (__u32 later = index; later < index + 50; later++)
		phone_is_heard(&alice, 1, later);
	assert_rtcp_is_heard(&alice, 50);

	restart(true);
	/* The sender repeats numbers that only the dead agent has seen, with other payloads. */
	for (__u32 later = index; later < index + 50; later++)
		heard_as(&alice, 1, later);
	assert_rtcp_is_heard(&alice, 50);
	assert_int_equal(phone_is_heard(&bob, 2, index), BY_AGENT);
	assert_int_equal(phone_is_heard(&bob, 2, index + 1), BY_XDP);
}

static void test_a_standby_works_out_the_rollovers_of_a_fast_stream(void **state)
{
	const __u32 rate = 2000, age = 100;
	__u32 index = 1;

	(void)state;
	secure_call(CM_80, CM_80, AF_INET, AF_INET);
	phone_is_heard(&alice, 1, index);
	write_records();
	while (index < rate * age)
		phone_is_heard(&alice, 1, index += 10 * rate);
	/* The record is so old, and says that the stream goes so fast. */
	for (size_t i = 0; i < ARRAY_SIZE(records); i++) {
		records[i].srtp.time -= age * SECOND;
		for (size_t context = 0; context < SAVED_CONTEXTS; context++)
			for (size_t place = 0; place < SRTP_STREAMS; place++)
				records[i].srtp.contexts[context].streams[place].rate = rate;
	}
	restart(true);
	heard_as(&alice, 1, index + 1);
	heard_as(&alice, 1, index + 2);
}

static void test_srtcp_stops_where_no_record_has_reserved_it(void **state)
{
	struct media plain = some_rtcp(1, 8);

	(void)state;
	secure_call(NULL, CM_80, AF_INET, AF_INET);
	arrivals.bypass_xdp = true;
	assert_rtcp_is_heard(&alice, SRTCP_RESERVE);
	phone_is_dropped(&alice, &plain, REASON_REPEATED);
	write_records();
	assert_rtcp_is_heard(&alice, 100);
	restart(true);
	assert_rtcp_is_heard(&alice, 1);
}

#define RACED 10000

static struct frame *raced;
static int times_sent[RACED];
static pthread_barrier_t start;

/* Takes the nth CPU from all other programs, so that the race is as close on a busy machine. */
static void take_cpu(long nth)
{
	cpu_set_t allowed, one;

	sched_getaffinity(0, sizeof(allowed), &allowed);
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (!CPU_ISSET(cpu, &allowed) || nth--)
			continue;
		CPU_ZERO(&one);
		CPU_SET(cpu, &one);
		sched_setaffinity(0, sizeof(one), &one);
	}
	pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){ 1 });
}

/* Whoever is behind finds its packets used up, and soon catches up. So the two run side by side. */
static void *race(void *nth)
{
	struct frame output;

	take_cpu(*(long *)nth);
	pthread_barrier_wait(&start);
	for (int i = 0; i < RACED; i++)
		if (rig_run_into(&raced[i], &output) == XDP_REDIRECT)
			__sync_fetch_and_add(&times_sent[i], 1);
	return NULL;
}

static void test_of_two_cpus_with_one_packet_just_one_sends_it(void **state)
{
	(void)state;
	raced = calloc(RACED, sizeof(*raced));
	for (int secure_in = 0; secure_in < 2; secure_in++) {
		long numbers[] = { 0, 1 };
		pthread_t threads[2];

		secure_call(secure_in ? CM_80 : NULL, secure_in ? NULL : CM_80, AF_INET, AF_INET);
		phone_is_heard(&alice, 1, 0);
		for (int i = 0; i < RACED; i++) {
			struct media plain = some_rtp(1, i + 1, 1200),
				     wire = phone_protect(&alice, &plain);
			struct datagram datagram = rig_datagram(&rig.a, alice.source);

			datagram.length = wire.length;
			memcpy(datagram.payload, wire.bytes, wire.length);
			frame_build(&raced[i], &datagram);
			times_sent[i] = 0;
		}
		pthread_barrier_init(&start, NULL, 2);
		for (int i = 0; i < 2; i++)
			assert_int_equal(pthread_create(&threads[i], NULL, race, &numbers[i]), 0);
		for (int i = 0; i < 2; i++)
			pthread_join(threads[i], NULL);
		pthread_barrier_destroy(&start);
		for (int i = 0; i < RACED; i++)
			assert_int_equal(times_sent[i], 1);
	}
	free(raced);
}

#define TEST(name) cmocka_unit_test_teardown(name, secure_hang_up)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(test_a_repeated_number_is_dropped_and_a_new_sequence_renumbered),
		TEST(test_an_ssrc_that_was_forgotten_comes_back_as_another),
		TEST(test_a_key_that_is_given_again_has_its_past),
		TEST(test_a_new_agent_finds_the_windows_and_leaves_xdp_alone),
		TEST(test_a_standby_skips_what_its_record_has_not_seen),
		TEST(test_a_standby_works_out_the_rollovers_of_a_fast_stream),
		TEST(test_srtcp_stops_where_no_record_has_reserved_it),
		TEST(test_of_two_cpus_with_one_packet_just_one_sends_it),
	};

	seed_numbers(3711);
	return cmocka_run_group_tests(tests, rig_open, rig_close);
}
