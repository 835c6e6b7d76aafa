/* SPDX-License-Identifier: BSD-2-Clause */
/* A table of version 1 is migrated while its program goes on counting and latching. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>

#include <cmocka.h>

#include "flow_sync.h"
#include "loader/migrate.h"
#include "loader/table_v1.h"
#include "meter.h"

/* The old rows of one call, which has a port on each of two addresses, and of a call on a third. */
enum {
	OLD_A = 10,
	OLD_B = 138, /* in a table of 128 rows, this falls on A's number */
	OLD_GONE = 70
};

static struct v1_block *old;
static struct flow_block fresh[1];
static struct pinned_table to;
static struct migration *migration;

static struct v1_hot *old_hot(flow_id id)
{
	return &old[id / 64].hot[id % 2][id % 64 / 2];
}

static struct v1_cold *old_cold(flow_id id)
{
	return &old[id / 64].cold[id % 64];
}

static void add_pair(flow_id id, flow_id peer)
{
	for (flow_id odd = 0; odd < 2; odd++)
		old_cold(id + odd)->state.head.rule = (struct flow_rule){ .kind = FLOW_RTP + odd,
									  .address = id / 64,
									  .peer = peer + odd,
									  .rtcp_peer = NO_FLOW };
}

static int begin(void **state)
{
	struct pinned_table from = { .shape = { .version = 1, .rows = 3 * 64, .address_count = 3 },
				     .size = 3 * sizeof(*old),
				     .fd = -1 };

	(void)state;
	memset(fresh, 0, sizeof(fresh));
	old = from.blocks =
		mmap(NULL, from.size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	to = (struct pinned_table){ .shape = { .version = 2, .rows = 128, .address_count = 2 },
				    .blocks = fresh };
	for (__be32 i = 0; i < 3; i++)
		from.shape.addresses[i].ip = ip_from_v4(1 + i);
	to.shape.addresses[0] = from.shape.addresses[2];
	to.shape.addresses[1] = from.shape.addresses[0];

	add_pair(OLD_A, OLD_B);
	add_pair(OLD_B, OLD_A);
	add_pair(OLD_GONE, OLD_A);
	/* The low half of the bytes has wrapped since the whole count was last brought up to date.
	 */
	*old_hot(OLD_A) =
		(struct v1_hot){ .fast = { 1000, (5ULL << 32) - 100 },
				 .low_packets = 1003,
				 .low_bytes = 416,
				 .current = { 7, 0x20005 },
				 .previous = { 8, 9 },
				 .lost = -2,
				 .flags = V1_HAS_CURRENT | V1_HAS_PREVIOUS | V1_FOREIGN_PREVIOUS };
	/* The last agent died while it was writing B's row. */
	old_cold(OLD_B)->spare = old_cold(OLD_B)->state;
	old_cold(OLD_B)->state = (struct v1_state){ .head.version = VERSION_SPARE };
	return migration_begin(&from, &to, &migration);
}

static int end(void **state)
{
	(void)state;
	migration_close(migration);
	return 0;
}

static void test_rows_are_placed_and_converted(void **state)
{
	struct flow a = block_flow(fresh, 10), b = block_flow(fresh, 12);

	(void)state;
	assert_int_equal(a.cold->state.head.rule.peer, 12);
	assert_int_equal(a.cold->state.head.rule.rtcp_peer, NO_FLOW);
	assert_int_equal(a.cold->state.head.rule.address, 1);
	assert_int_equal(b.cold->state.head.rule.kind, FLOW_RTP);
	assert_int_equal(b.cold->state.head.rule.address, 0);
	assert_int_equal(block_flow(fresh, 13).cold->state.head.rule.peer, 11);
	assert_int_equal(block_flow(fresh, OLD_GONE).cold->state.head.rule.kind, FLOW_FREE);

	assert_int_equal(a.hot->fast.packets, 1003);
	assert_int_equal(a.hot->fast.bytes, (5ULL << 32) + 416);
	assert_int_equal(meter_stream(&a, meter_find(&a, 7)).index, 0x20005);
	assert_false(*meter_stream_flags(&a, meter_find(&a, 7)) & STREAM_FOREIGN);
	assert_true(*meter_stream_flags(&a, meter_find(&a, 8)) & STREAM_FOREIGN);
}

static void test_what_the_old_program_does_meanwhile_is_brought_over_once(void **state)
{
	struct flow a = block_flow(fresh, 10), b = block_flow(fresh, 12);

	(void)state;
	old_hot(OLD_A)->low_packets += 50;
	old_hot(OLD_A)->lost += 3;
	old[0].guard[OLD_A].not_allowed += 4;
	old_cold(OLD_A)->state.head.latch = (struct latch){ .source.port = 1111, .serial = 1 };
	old_cold(OLD_B)->spare.head.latch = (struct latch){ .source.port = 2222, .serial = 1 };
	b.cold->state.head.latch = (struct latch){ .source.port = 3333, .serial = 1 };
	migration_catch_up(migration);

	/* Both programs forward for a moment. The new one finds the stream 52 packets further on.
	 */
	old_hot(OLD_A)->low_packets += 1;
	a.hot->fast.packets += 1;
	meter_update_full(&a, &(struct packet){ .kind = PACKET_RTP, .ssrc = 7, .sequence = 57 });
	migration_catch_up(migration);

	assert_int_equal(a.hot->fast.packets, 1055);
	assert_int_equal(a.hot->stream.index, 0x20000 + 57);
	assert_int_equal(a.cold->meter.lost, 1);
	assert_int_equal(drops_read(&a.cold->drops, REASON_NOT_ALLOWED), 4);
	assert_int_equal(a.cold->state.head.latch.source.port, 1111);
	assert_int_equal(b.cold->state.head.latch.source.port, 3333);
}

static void test_a_table_of_this_version_keeps_its_allow_lists_and_drops(void **state)
{
	struct pinned_table from = { .shape = to.shape, .size = sizeof(fresh), .fd = -1 };
	struct flow_block *block = from.blocks =
		mmap(NULL, from.size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	struct flow_cold *before = block_flow(block, 7).cold, *after = block_flow(fresh, 7).cold;

	end(state);
	memset(fresh, 0, sizeof(fresh));
	block_flow(block, 6).cold->state.head.rule.kind = FLOW_RTP;
	before->state.party.allow_count = 1;
	before->prefixes[0] = 120;
	block_allowed(block, 7)->networks[0] = ip_from_v4(9);
	drops_set(&before->drops, REASON_POLICED, (1ULL << 33) - 1);
	assert_int_equal(migration_begin(&from, &to, &migration), 0);
	drops_add(&before->drops, REASON_POLICED, 3);
	migration_catch_up(migration);
	migration_catch_up(migration);

	assert_true(ip_equal(block_allowed(fresh, 7)->networks, block_allowed(block, 6)->networks));
	assert_int_equal(after->prefixes[0], 120);
	assert_int_equal(drops_read(&after->drops, REASON_POLICED), (1ULL << 33) + 2);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(
			test_a_table_of_this_version_keeps_its_allow_lists_and_drops, begin, end),
		cmocka_unit_test_setup_teardown(test_rows_are_placed_and_converted, begin, end),
		cmocka_unit_test_setup_teardown(
			test_what_the_old_program_does_meanwhile_is_brought_over_once, begin, end),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
