/* SPDX-License-Identifier: BSD-2-Clause */
/* Parts, and what calls share through them. The sanitizers find a miscount of the holders. */
#include "call/legs.h"
#include "call_bench.h"

static void equal_parts_are_one_until_the_last_holder_goes(void **state)
{
	const char *one = NULL, *other = NULL;

	(void)state;
	assert_int_equal(part_set(&one, "same", 5) ?: part_set(&other, "same", 5), 0);
	assert_ptr_equal(one, other);
	assert_int_equal(part_set(&one, "else", 5), 0);
	assert_string_equal(other, "same");
	part_clear(&other);
	assert_int_equal(part_set(&one, "same", 5), 0);
	assert_string_equal(one, "same");
	assert_int_equal(part_set(&one, "\0\0", 3), 0);
	assert_ptr_equal(one, part_blank);
	assert_null(part_new(1 << 20));
}

static void an_edit_is_seen_by_no_other_holder(void **state)
{
	auto_drop const char *one = NULL;
	auto_drop const char *other = NULL;
	auto_drop const char *later = NULL;
	char *edited;

	(void)state;
	assert_int_equal(part_set(&one, "same", 5), 0);
	part_hold(other = one);
	edited = part_edit(&one, 5);
	edited[0] = 'n';
	assert_string_equal(one, "name");
	assert_string_equal(other, "same");
	assert_ptr_equal(part_edit(&one, 5), edited);

	/* A part that is being edited is not handed out, even while it is still equal. */
	edited = part_edit(&other, 5);
	assert_int_equal(part_set(&later, "same", 5), 0);
	assert_ptr_not_equal(later, edited);
}

#define CODEC "a=rtpmap:0 PCMU/8000\n"

static const struct call *plain_call(const char *id)
{
	offer("alice", "", AUDIO(4000) CODEC, .call_id = span_of(id));
	answer("alice", "bob", AUDIO(5000) CODEC, .call_id = span_of(id));
	return calls_find(bench.calls, span_of(id));
}

static void like_calls_share_what_is_alike_and_change_apart(void **state)
{
	const struct call *one = plain_call("one"), *other = plain_call("other");
	struct leg_request gate = { .name = { SPAN("one"), SPAN("alice") },
				    .given = LEG_MODE,
				    .controls.mode = MODE_INACTIVE };

	(void)state;
	for (size_t i = 0; i < 2; i++) {
		assert_ptr_equal(one->sides[i].local, other->sides[i].local);
		assert_ptr_equal(one->legs[i].negotiated, other->legs[i].negotiated);
		assert_non_null(one->legs[i].remote->streams->codecs.data);
		assert_ptr_equal(one->legs[i].remote->streams->codecs.data,
				 other->legs[i].remote->streams->codecs.data);
		assert_ptr_equal(one->legs[i].closed, part_blank);
	}
	assert_int_equal(legs_set(bench.calls, &gate, NULL), 0);
	offer("alice", "bob", AUDIO(4000) MUX, .call_id = SPAN("one"));
	answer("alice", "bob", AUDIO(5000) MUX, .call_id = SPAN("one"));
	assert_true(one->legs[0].negotiated->muxed);
	assert_int_equal(one->legs[0].controls->mode, MODE_INACTIVE);
	assert_false(other->legs[0].negotiated->muxed);
	assert_int_equal(other->legs[0].controls->mode, MODE_SENDRECV);
	assert_int_equal(other->sides[1].local->streams[0].mux, RTCP_APART);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(equal_parts_are_one_until_the_last_holder_goes),
		cmocka_unit_test(an_edit_is_seen_by_no_other_holder),
		BENCH_TEST(like_calls_share_what_is_alike_and_change_apart),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
