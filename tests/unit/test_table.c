/* SPDX-License-Identifier: BSD-2-Clause */
/* Rows are given out densely, whatever the ports, up to a limit. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "table/row.h"

static flow_id take(struct table *table, unsigned int address, __u16 port)
{
	flow_id id = table_reserve_pair(table, address, port);

	if (id != NO_FLOW)
		table_use_pair(table, id);
	return id;
}

static void test_the_most_addresses_share_one_dense_table(void **state)
{
	static struct datapath_options options = { .port_min = 1024,
						   .port_max = 65535,
						   .xdp_mode = XDP_MODE_OFF,
						   .interface_count = MAX_ADDRESSES };
	struct table *table;

	(void)state;
	for (__u32 i = 0; i < MAX_ADDRESSES; i++)
		options.interfaces[i].local = ip_from_v4(htonl(0xc6120001 + i));
	assert_int_equal(table_open(&options, &(struct table_listener){ 0 }, &table, NULL), 0);
	assert_int_equal(table_size(table), MAX_FLOWS);

	assert_int_equal(take(table, MAX_ADDRESSES - 1, 65534), 0);
	assert_int_equal(take(table, 0, 1024), 2);
	assert_int_equal(table_find(table, MAX_ADDRESSES - 1, 65535), 1);
	assert_int_equal(table_find(table, 0, 65535), NO_FLOW);
	assert_int_equal(row_local(table, 1).port, 65535);
	table_release_pair(table, 0);
	assert_int_equal(table_find(table, MAX_ADDRESSES - 1, 65535), NO_FLOW);
	assert_int_equal(take(table, 7, 40000), 0);
	assert_int_equal(row_address(table, 1), 7);

	for (__u32 pair = 2; pair < MAX_FLOWS / 2; pair++)
		assert_int_equal(
			table_reserve_pair(table, 1 + pair / 30000, 1024 + pair % 30000 * 2),
			2 * pair);
	assert_int_equal(take(table, 0, 2000), NO_FLOW);
	assert_int_equal(table_reserve_pair(table, 0, 1024), 2);
	table_close(table);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_the_most_addresses_share_one_dense_table),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
