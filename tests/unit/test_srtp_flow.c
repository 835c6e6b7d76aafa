/* SPDX-License-Identifier: BSD-2-Clause */
/* A flow's SRTP as time passes: when an old key ends, and when its record is due. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>

#include <cmocka.h>

#include "crypto/srtp/resume.h"
#include "crypto/srtp/srtp.h"
#include "crypto/srtp/streams.h"
#include "srtp_party.h"

#define CONTEXTS 8
#define SUITE	 "AES_CM_128_HMAC_SHA1_80"

static struct srtp_context shared[CONTEXTS];
static struct srtp_fast_keys fast_keys[CONTEXTS];
static struct contexts *contexts;
static struct srtp_flow *flow;

static int set_up(void **state)
{
	static const __u8 diverted[PAYLOAD_TYPES / 8];

	(void)state;
	memset(shared, 0, sizeof(shared));
	assert_int_equal(contexts_open(shared, fast_keys, CONTEXTS, &contexts), 0);
	flow = srtp_flow_open(contexts, 0);
	srtp_flow_set_path(flow, true, diverted);
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	srtp_flow_close(flow, true);
	contexts_close(contexts);
	return 0;
}

static struct sdes_key give_new_key(void)
{
	struct sdes_key key = some_key(SUITE, 0);

	assert_int_equal(srtp_flow_set_keys(flow,
					    &(struct protection){ PROTECTION_SDES, &key, 1, NULL },
					    true),
			 0);
	return key;
}

/* The packet has SSRC 1, and arrived `ago`. */
static enum reason receive(const struct sdes_key *key, __u64 index, __u64 ago)
{
	struct media wire = some_rtp(1, index, 172), plain;
	struct packet packet = { .now = clock_coarse() - ago };
	struct srtp_arrival arrival = { .packet = &packet,
					.payload = wire.bytes,
					.plain = plain.bytes };
	struct transform transform;

	assert_true(transform_init(&transform, key));
	packet.length = transform_seal_rtp(&transform, wire.bytes, wire.length, index);
	packet_classify(&packet, (const __be32 *)wire.bytes);
	return srtp_flow_unprotect(flow, &arrival);
}

static void an_old_key_ends_soon_after_the_new_one_is_heard(void **state)
{
	struct sdes_key old = give_new_key(), new;
	__u64 index = 0;

	(void)state;
	while (index < 200000)
		assert_int_equal(receive(&old, index += 20000, 0), REASON_NONE);
	new = give_new_key();
	srtp_flow_watch(flow, true);
	assert_int_equal(receive(&old, index + 1, 0), REASON_NONE);

	/* This party counts its rollovers on. */
	assert_int_equal(receive(&new, index + 2, 2 * SECOND), REASON_NONE);
	assert_true(fast_keys[srtp_flow_numbers(flow).in].has_others);
	srtp_flow_watch(flow, true);
	assert_false(fast_keys[srtp_flow_numbers(flow).in].has_others);
	assert_int_equal(receive(&old, index + 3, 0), REASON_KEY_FAILED);
}

static void a_record_is_due_for_a_new_stream_and_for_one_that_has_moved_on(void **state)
{
	struct sdes_key key = give_new_key();
	struct saved_srtp saved = { 0 };

	(void)state;
	assert_false(srtp_flow_take_news(flow));
	assert_int_equal(receive(&key, 1000, 0), REASON_NONE);
	assert_true(srtp_flow_take_news(flow));
	srtp_flow_save(flow, &saved);
	assert_int_equal(saved.contexts[0].streams[0].highest, 1000);

	assert_int_equal(receive(&key, 5095, 0), REASON_NONE);
	srtp_flow_watch(flow, true);
	assert_false(srtp_flow_take_news(flow));
	assert_int_equal(receive(&key, 5096, 0), REASON_NONE);
	srtp_flow_watch(flow, true);
	assert_true(srtp_flow_take_news(flow));
}

static void a_record_has_a_steady_rate_but_not_a_jump_and_learns_of_a_pause(void **state)
{
	const __u8 fingerprint[SRTP_FINGERPRINT_BYTES] = { 1 };
	struct context *context = contexts_hold(contexts, fingerprint, NO_FLOW, true);
	__u64 now = clock_coarse();
	struct srtp_stream *stream =
		streams_add(context, &(struct srtp_stream){ .kind = SRTP_STREAM_RTP }, now, false);
	const __u32 steps[] = { 0, 50, 30000, 3000, 3000 }, rates[] = { 0, 0, 50, 3000, 3000 };
	struct saved_context saved;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		stream->highest += steps[i];
		resume_watch(context, now += SECOND, true);
		resume_save(context, &saved, now);
		assert_int_equal(saved.streams[0].rate, rates[i]);
	}
	context->changed = false;
	resume_watch(context, now + SECOND, true);
	assert_false(context->changed);
	resume_watch(context, now + 2 * SECOND, true);
	assert_true(context->changed);
	contexts_release(contexts, context, true);
}

#define flow_test(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		flow_test(an_old_key_ends_soon_after_the_new_one_is_heard),
		flow_test(a_record_is_due_for_a_new_stream_and_for_one_that_has_moved_on),
		flow_test(a_record_has_a_steady_rate_but_not_a_jump_and_learns_of_a_pause),
	};

	seed_numbers(4568);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
