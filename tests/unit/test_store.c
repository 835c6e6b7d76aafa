/* SPDX-License-Identifier: BSD-2-Clause */
/* Records: their format, and their life in the run directory. */
#include <stdio.h>
#include <zlib.h>

#include "base/bencode.h"
#include "base/cleanup.h"
#include "call_bench.h"
#include "store/brief.h"
#include "store/record.h"
#include "store/store.h"

#define SAMPLE	     "tests/fuzz/seeds/record/version-1"
#define BRIEF_SAMPLE SAMPLE "-brief" /* the same call */
#define SECURE(port, key)                                                              \
	"m=audio " #port " RTP/SAVP 0\na=crypto:7 AES_CM_128_HMAC_SHA1_80 inline:" key \
	"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA\n"

#define STORE_TEST(test) cmocka_unit_test_setup_teardown(test, setup, teardown)

DEFINE_CLEANUP(FILE, fclose)

static char run_dir[64];
static struct store_options options = { .run_dir = run_dir };
static struct store *store;

static void open_store(void)
{
	assert_int_equal(store_open(&options, &store, NULL), 0);
	assert_int_equal(store_restore(store, bench.loop, bench.calls, NULL), 0);
}

static void restart(void)
{
	store_close(store);
	bench_stop();
	bench_start();
	open_store();
}

static int setup(void **state)
{
	snprintf(run_dir, sizeof(run_dir), "/tmp/latchd-test-XXXXXX");
	assert_non_null(mkdtemp(run_dir));
	bench_setup(state);
	open_store();
	return 0;
}

static int teardown(void **state)
{
	store_close(store);
	assert_int_equal(store_remove_records(run_dir, &(unsigned int){ 0 }, NULL), 0);
	assert_int_equal(rmdir(run_dir), 0);
	return bench_teardown(state);
}

static struct span read_sample(const char *path)
{
	static char bytes[8192];
	auto_with(fclose) FILE *file = fopen(path, "r");

	assert_non_null(file);
	return (struct span){ bytes, fread(bytes, 1, sizeof(bytes), file) };
}

static struct bencode part_of(struct span record, const char *key)
{
	struct bencode body;

	span_cut(&record, '\n');
	assert_int_equal(bencode_parse(&record, &body), 0);
	return bencode_get(body, key);
}

/* `whole` may have more keys than `part`, and in another order. */
/* NOLINTNEXTLINE(misc-no-recursion) */
static void assert_contains(struct bencode whole, struct bencode part)
{
	struct bencode item, found;
	struct span key;
	char name[64];

	assert_int_equal(whole.type, part.type);
	if (part.type == BENCODE_STRING || part.type == BENCODE_INTEGER)
		assert_true(span_equal(whole.text, part.text));
	while (bencode_next_item(&part, &item)) {
		assert_true(bencode_next_item(&whole, &found));
		assert_contains(found, item);
	}
	while (bencode_next_entry(&part, &key, &item)) {
		span_copy(name, sizeof(name), key);
		assert_contains(bencode_get(whole, name), item);
	}
}

static void check_sample(const char *path)
{
	auto_free char *text = NULL;
	auto_fini(record_clear) struct record record = { 0 };
	struct record_buffer buffer = { 0 };
	const struct call *call = &record.call;
	struct span sample = read_sample(path), bytes;

	assert_int_equal(record_read(sample, &record, NULL), 0);
	assert_string_equal(call->id, "sample@192.168.1.10");
	assert_int_equal(call->policy, LATCH_AUTHENTICATED);
	assert_string_equal(call->sides[1].name, "z9hG4bK.0");

	const struct stream *audio =
		description_stream(call_find_leg(call, SPAN("alice"))->remote, 0);

	assert_string_equal(endpoint_string(&audio->rtp), "192.168.1.10:5004");
	assert_int_equal(audio->direction, DIRECTION_SENDONLY);
	assert_int_equal(audio->keys[0].length, 30);
	assert_string_equal(ip_string(&record.flows[0].memory.source.ip), "198.51.100.33");
	assert_int_equal(record.flows[0].memory.strength, STRENGTH_FIRM);

	/* The reader passes over a key that it no longer knows, and then this differs. */
	assert_int_equal(record_write(&buffer, &record.label, call, NULL, &bytes), 0);
	assert_int_equal(record_as_text(&bytes, &text), 0);
	sample = read_sample(SAMPLE);
	assert_contains(part_of(bytes, "parties"), part_of(sample, "parties"));
	assert_contains(part_of(bytes, "legs"), part_of(sample, "legs"));
	assert_contains(part_of(bytes, "exchanges"), part_of(sample, "exchanges"));
	record_buffer_clear(&buffer);
}

static void a_record_of_version_1_is_read_in_either_form(void **state)
{
	(void)state;
	check_sample(SAMPLE);
	check_sample(BRIEF_SAMPLE);
}

static void the_keys_keep_their_numbers(void **state)
{
	const enum record_key last_stored = KEY_flows;
	unsigned long digest = 0;

	(void)state;
	for (enum record_key key = NO_KEY + 1; key <= last_stored; key++)
		digest = crc32_z(digest, (const Bytef *)key_names[key].data,
				 key_names[key].length + 1);
	assert_int_equal(digest, 0x63a4d713);
}

static void any_value_is_spelled_as_it_was_written(void **state)
{
	static const char filler[300] = "x";
	char brief[1024], spelled[1024], expected[1024];

	(void)state;
	for (size_t i = 0; i < sizeof(filler); i++) {
		struct brief_writer out = { .at = brief, .end = brief + sizeof(brief) };
		struct bencode_writer text = { .data = spelled, .size = sizeof(spelled) };
		struct bencode_writer right = { .data = expected, .size = sizeof(expected) };
		/* These lie on both sides of each power of two, and of its negative. */
		uint64_t magnitude = (UINT64_C(1) << i / 4 % 64) - i % 2;
		int64_t number = (int64_t)(i & 2 ? -magnitude : magnitude);

		brief_put_integer(&out, KEY_port, number);
		brief_put_span(&out, RECORD_KEY_COUNT, (struct span){ filler, i });
		bencode_put_integer(&right, "port", number);
		bencode_put_span(&right, "?", (struct span){ filler, i });
		assert_int_equal(brief_spell_out((struct span){ brief, out.at - brief }, &text), 0);
		assert_int_equal(text.length, right.length);
		assert_memory_equal(spelled, expected, right.length);
		assert_int_equal(brief_spell_out((struct span){ brief, out.at - brief - 1 }, &text),
				 -EBADMSG);
	}
}

static int try_reading(struct span bytes)
{
	auto_fini(record_clear) struct record record = { 0 };

	return record_read(bytes, &record, &bench.err);
}

static void damage_sample(const char *path, size_t version_at, char later_version)
{
	struct span sample = read_sample(path);
	char *bytes = (char *)sample.data;

	for (size_t i = 0; i < sample.length; i++) {
		assert_int_equal(try_reading((struct span){ bytes, i }), -EBADMSG);
		bytes[i] ^= 4;
		assert_int_not_equal(try_reading(sample), 0);
		bytes[i] ^= 4;
	}
	bytes[version_at] = later_version;
	assert_int_equal(try_reading(sample), -EPROTO);
	assert_non_null(strstr(bench.err.text, "of version 3"));
}

static void any_damage_is_noticed(void **state)
{
	(void)state;
	damage_sample(SAMPLE, strlen("latchd-call "), '0' + RECORD_VERSION + 1);
	damage_sample(BRIEF_SAMPLE, 0, RECORD_VERSION + 1);
}

static void a_call_goes_on_from_any_point(void **state)
{
	uint16_t b = offer("alice", "", SECURE(4000, "abcd") ICE("aaaa"), .has_policy = true,
			   .policy = LATCH_AUTHENTICATED, .has_tos = true, .tos = 184);
	__s64 created = bench_call()->created;

	(void)state;
	restart();

	uint16_t a = answer("alice", "bob", SECURE(5000, "efgh"));
	struct ice_credentials ice = bench.plan.ice;
	struct flow_report before = state_at(b);

	restart();
	assert_int_equal(bench_call()->created, created);
	assert_int_equal(relays_to(a), 5000);
	assert_int_equal(state_at(b).flags, before.flags);
	assert_true(before.flags & FLOW_KEYED);
	assert_int_equal(state_at(b).tos, 184);
	assert_int_equal(offer("bob", "alice", SECURE(5100, "efgh")), a);
	assert_string_equal(bench.plan.ice.password, ice.password);

	assert_int_equal(bench_delete("", "", "", 30), 0);
	restart();
	assert_int_equal(calls_counters(bench.calls)->lingering, 1);
	assert_int_equal(bench_delete("", "", "", 0), 0);
	restart();
	assert_null(bench_call());
}

static void a_record_may_outgrow_a_page_and_shrink(void **state)
{
	char sections[4096] = "";

	(void)state;
	for (int i = 0; i < 19; i++)
		strncat(sections, VIDEO(4000), sizeof(sections) - strlen(sections) - 1);
	offer("alice", "", sections);
	answer("alice", "bob", sections);
	assert_in_range(store_figures(store).bytes, 4097, 65536);
	restart();
	assert_int_equal(pairs_in_use(), 38);

	offer("alice", "bob", VIDEO(4000));
	answer("alice", "bob", VIDEO(5000));
	restart();
	assert_int_equal(pairs_in_use(), 2);
}

static void a_call_id_never_becomes_a_path(void **state)
{
	(void)state;
	offer("alice", "", AUDIO(4000), .call_id = SPAN("../../x"));
	offer("alice", "", AUDIO(4000), .call_id = SPAN(".new"));
	restart();
	assert_int_equal(calls_counters(bench.calls)->live, 2);
}

static void the_directory_has_one_user_at_a_time(void **state)
{
	struct store *second;

	(void)state;
	assert_int_equal(store_open(&options, &second, &bench.err), -EBUSY);
	assert_non_null(strstr(bench.err.text, run_dir));
	assert_int_equal(store_remove_records(run_dir, &(unsigned int){ 0 }, NULL), -EBUSY);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		STORE_TEST(a_record_of_version_1_is_read_in_either_form),
		cmocka_unit_test(the_keys_keep_their_numbers),
		cmocka_unit_test(any_value_is_spelled_as_it_was_written),
		STORE_TEST(any_damage_is_noticed),
		STORE_TEST(a_call_goes_on_from_any_point),
		STORE_TEST(a_record_may_outgrow_a_page_and_shrink),
		STORE_TEST(a_call_id_never_becomes_a_path),
		STORE_TEST(the_directory_has_one_user_at_a_time),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
