/* SPDX-License-Identifier: BSD-2-Clause */
/* Which --interface a pair of ports belongs on. */
#include "net/host.h"
#include "ports/internal.h"

static bool interface_is_named(const struct interface *interface, struct span name)
{
	struct span own = span_of(interface->name);

	return span_equal(own, name) || span_equal(span_cut(&own, ':'), name);
}

bool ports_has_interface(const struct ports *ports, struct span name)
{
	for (size_t i = 0; i < ports->options->interface_count; i++)
		if (interface_is_named(&ports->options->interfaces[i], name))
			return true;
	return false;
}

static struct span known_name(const struct ports *ports, struct span name)
{
	struct span first = span_of(ports->options->interfaces[0].name);

	return ports_has_interface(ports, name) ? name : span_cut(&first, ':');
}

bool ports_same_interface(const struct ports *ports, struct span one, struct span other)
{
	return span_equal(known_name(ports, one), known_name(ports, other));
}

bool ports_face(struct ports *ports, const struct interface *interface, const struct ip *ip)
{
	return host_faces(ports->host, table_address_of(ports->table, interface), ip);
}

int interface_choose(const struct ports *ports, const struct port_request *request)
{
	const struct datapath_options *options = ports->options;
	struct span name = known_name(ports, request->interface);
	uint64_t best_score = 0;
	int best = -1;

	for (size_t i = 0; i < options->interface_count; i++) {
		const struct interface *interface = &options->interfaces[i];
		const struct port_pair *near = request->near;
		bool named = interface_is_named(interface, name);
		unsigned int address = table_address_of(ports->table, interface);
		uint64_t score = 1 + ports->pools[address].count;

		if (near ? !interface_is_at(interface, &near->local, near->realm) : !named)
			continue;
		score |= (uint64_t)host_has_address(ports->host, address) << 32 |
			 (uint64_t)(ip_family(&interface->local) == request->family) << 33 |
			 (uint64_t)named << 34;
		if (score > best_score) {
			best_score = score;
			best = (int)i;
		}
	}
	return best;
}

const struct interface *ports_interface(const struct ports *ports, struct span name, int family)
{
	const struct port_request request = { .interface = name, .family = family };

	return &ports->options->interfaces[interface_choose(ports, &request)];
}

/* Returns the one realm that has the address, or else "". */
static const char *only_realm(const struct datapath_options *options, const struct ip *local)
{
	const char *realm = NULL;

	for (size_t i = 0; i < options->interface_count; i++) {
		const struct interface *interface = &options->interfaces[i];

		if (!ip_equal(&interface->local, local))
			continue;
		if (realm && strcmp(realm, interface->realm) != 0)
			return "";
		realm = interface->realm;
	}
	return realm ?: "";
}

int interface_of_pair(const struct datapath_options *options, const struct port_pair *pair)
{
	const char *realm = pair->realm[0] ? pair->realm : only_realm(options, &pair->local);
	int found = -1;

	for (size_t i = 0; i < options->interface_count; i++) {
		const struct interface *interface = &options->interfaces[i];

		if (interface_is_at(interface, &pair->local, realm) &&
		    (found < 0 || ip_equal(&interface->advertised, &pair->advertised)))
			found = (int)i;
	}
	return found;
}

flow_id ports_find_in(const struct ports *ports, const char *realm, const struct endpoint *endpoint)
{
	for (size_t i = 0; i < ports->options->interface_count; i++) {
		const struct interface *interface = &ports->options->interfaces[i];
		flow_id id;

		if (!ip_equal(&endpoint->ip, &interface->local) &&
		    !ip_equal(&endpoint->ip, &interface->advertised))
			continue;
		if (realm && strcmp(realm, interface->realm) != 0)
			continue;
		id = table_find(ports->table, table_address_of(ports->table, interface),
				endpoint->port);
		if (id != NO_FLOW)
			return id;
	}
	return NO_FLOW;
}

flow_id ports_find(const struct ports *ports, const struct endpoint *endpoint)
{
	return ports_find_in(ports, NULL, endpoint);
}
