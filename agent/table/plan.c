/* SPDX-License-Identifier: BSD-2-Clause */
#include "table/plan.h"

#include <errno.h>
#include <stdlib.h>

/* No limit makes a table smaller than this, since a standby and deleted calls hold ports too. */
#define FEWEST_ROWS (1U << 14)

/* Returns false if two addresses share a slot. With the most addresses, one try in 55 works. */
static bool try_address_hash(struct relay_config *config)
{
	__u32 found;

	arc4random_buf(config->address_mixers, sizeof(config->address_mixers));
	for (__u32 i = 0; i < config->address_count; i++)
		config->address_slots[address_slot(config, &config->addresses[i].ip)] = (__u8)i;
	for (__u32 i = 0; i < config->address_count; i++)
		if (!is_relay_address(config, &config->addresses[i].ip, &found))
			return false;
	return true;
}

/* Returns the place of the interface's address, which it adds if need be; -1 if there is no room.
 */
static int place_address(struct relay_config *config, const struct interface *interface)
{
	__u32 place = config->address_count, twin = place;

	for (__u32 i = 0; i < config->address_count; i++) {
		if (interface_is_at(interface, &config->addresses[i].ip, config->realms[i].name))
			return (int)i;
		if (ip_equal(&interface->local, &config->addresses[i].ip))
			twin = i;
	}
	if (place == MAX_ADDRESSES)
		return -1;
	config->addresses[place].ip = interface->local;
	memcpy(config->realms[place].name, interface->realm, REALM_NAME_SIZE);
	config->realms[place].twin = config->realms[twin].twin;
	config->realms[twin].twin = (__u8)place;
	return (int)config->address_count++;
}

static __u32 most_rows(const struct datapath_options *options)
{
	__u32 rows = FEWEST_ROWS;

	while (rows < MAX_FLOWS && (!options->most_ports || rows < options->most_ports))
		rows *= 2;
	return rows;
}

int plan_config(const struct datapath_options *options, struct relay_config *config,
		__u8 places[MAX_INTERFACES], struct error *err)
{
	__u32 first = options->port_min + options->port_min % 2U;

	if (!first || first >= options->port_max)
		return error_set(
			err, -EINVAL,
			"the ports %u to %u hold no even and odd pair; widen --port-min and --port-max",
			options->port_min, options->port_max);
	config->port_min = first;
	config->port_count = (options->port_max + 1U - first) & ~1U;
	config->row_mask = most_rows(options) - 1;
	config->salt = arc4random();
	config->networks = options->networks;

	for (size_t i = 0; i < options->interface_count; i++) {
		int place = place_address(config, &options->interfaces[i]);

		if (place < 0)
			return error_set(
				err, -E2BIG,
				"--interface names more than %d local addresses; give fewer",
				MAX_ADDRESSES);
		places[i] = (__u8)place;
	}
	if (!config->address_count)
		return error_set(err, -EINVAL, "no address to relay on; give an --interface");
	while (!try_address_hash(config))
		;
	return 0;
}
