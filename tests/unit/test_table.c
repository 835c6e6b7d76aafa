/* SPDX-License-Identifier: BSD-2-Clause */
/* Any number of ports share a table of bounded size. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <cmocka.h>

#include "table/row.h"

static flow_id take(struct table *table, unsigned int address, __u16 port)
{
	flow_id id = table_reserve_pair(table, address, port);

	if (id != NO_FLOW)
		table_use_pair(table, id);
	return id;
}

static void test_the_most_addresses_share_one_table(void **state)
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

	/* The fifth address's range wraps around the table, onto the first one's rows. */
	assert_int_equal(likely_row(table_config(table), 4, 5120), 0);
	assert_int_equal(take(table, 4, 5120), 0);
	assert_int_equal(take(table, 0, 1024), 2);
	assert_int_equal(table_find(table, 4, 5121), 1);
	assert_int_equal(table_find(table, 0, 1025), 3);
	assert_int_equal(table_find(table, 0, 1026), NO_FLOW);
	assert_int_equal(row_local(table, 3).port, 1025);
	table_release_pair(table, 0);
	assert_int_equal(table_find(table, 4, 5121), NO_FLOW);

	for (flow_id id = 4; id < MAX_FLOWS; id += 2)
		assert_int_equal(table_reserve_pair(table, id / 64512, 1024 + id % 64512), id);
	assert_int_equal(take(table, MAX_ADDRESSES - 1, 65534), 0);
	assert_int_equal(row_address(table, 1), MAX_ADDRESSES - 1);
	assert_int_equal(take(table, MAX_ADDRESSES - 1, 1024), NO_FLOW);
	assert_int_equal(table_free_pairs(table), 0);
	assert_int_equal(table_reserve_pair(table, 0, 1024), 2);
	table_close(table);
}

static void test_twins_have_their_own_ports_in_a_table_sized_by_the_limit(void **state)
{
	static struct datapath_options options = { .port_min = 1024,
						   .port_max = 65535,
						   .most_ports = 20000,
						   .xdp_mode = XDP_MODE_OFF,
						   .interface_count = MAX_INTERFACES };
	struct table *table;
	__u32 twin = 0, circle = 0;

	(void)state;
	for (__u32 i = 0; i < MAX_INTERFACES; i++) {
		options.interfaces[i].local = ip_from_v4(htonl(0x0a000001));
		snprintf(options.interfaces[i].realm, REALM_NAME_SIZE, "c%u", i % MAX_ADDRESSES);
	}
	assert_int_equal(table_open(&options, &(struct table_listener){ 0 }, &table, NULL), 0);
	assert_int_equal(table_size(table), 32768);
	for (__u32 i = 0; i < MAX_ADDRESSES; i++) {
		assert_int_equal(table_address_of(table, &options.interfaces[MAX_ADDRESSES + i]),
				 i);
		assert_int_equal(table_find(table, i, 65534), NO_FLOW);
		assert_int_equal(row_address(table, take(table, i, 65534)), i);
	}
	do {
		twin = table_config(table)->realms[twin].twin;
	} while (++circle <= MAX_ADDRESSES && twin);
	assert_int_equal(circle, MAX_ADDRESSES);
	table_close(table);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_the_most_addresses_share_one_table),
		cmocka_unit_test(test_twins_have_their_own_ports_in_a_table_sized_by_the_limit),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
