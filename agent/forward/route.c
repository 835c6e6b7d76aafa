/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/route.h"

#include <event2/event.h>

#include "base/cleanup.h"
#include "net/host.h"

/* So many flows are routed again before the loop has a turn, in about two milliseconds. */
#define REROUTES_A_TURN 1024

/*
 * Is `ip` this host's, as seen from the realm of `address`? An advertised address is ours too: the
 * cloud's NAT would bring the packet back to this host.
 */
static bool is_ours(const struct datapath *datapath, unsigned int address, const struct ip *ip)
{
	for (size_t i = 0; i < datapath->options->interface_count; i++) {
		const struct interface *interface = &datapath->options->interfaces[i];

		if ((ip_equal(ip, &interface->advertised) || ip_equal(ip, &interface->local)) &&
		    strcmp(interface->realm, address_realm(datapath, address)) == 0)
			return true;
	}
	return host_is_local(datapath->host, address, ip);
}

/* The stack would deliver to it as if by that realm's own device. */
static bool is_in_other_realm(const struct datapath *datapath, unsigned int address,
			      const struct ip *ip)
{
	const struct relay_config *config = table_config(datapath->table);
	__u32 other;

	return !config->realms[address].name[0] && is_relay_address(config, ip, &other) &&
	       config->realms[other].name[0];
}

static bool is_allowed(const struct datapath *datapath, const struct ip *ip)
{
	const struct latch_networks *networks = &datapath->options->networks;

	for (__u32 i = 0; i < networks->allow_count; i++)
		if (network_contains(&networks->allow[i], ip))
			return true;
	return false;
}

const char *route_objection(const struct datapath *datapath, unsigned int address,
			    const struct ip *named, const struct ip *signalled)
{
	if (!ip_is_private(named) || ip_equal(named, signalled) || is_allowed(datapath, named) ||
	    is_ours(datapath, address, named))
		return NULL;
	if (ip_is_link_local(named))
		return "it is link-local, and the party did not signal from it";
	/* The address is the party's at home. Here it is in the operator's network, or nowhere. */
	if (ip_is_set(signalled) && !ip_is_private(signalled))
		return "it is private, and the party signalled from a public one";
	return NULL;
}

/* Anyone can write 127.0.0.1 into an SDP, and must not reach the host's services by it. */
static bool is_valid_local_party(const struct datapath *datapath, const struct flow_view *flow)
{
	const struct datapath_options *options = datapath->options;
	const struct flow_party *party = &flow->party;
	const struct endpoint *to = &flow->destination;

	for (size_t i = 0; i < options->control_port_count; i++)
		if (to->port == options->control_ports[i])
			return false;
	if (is_in_other_realm(datapath, flow->address, &to->ip))
		return false;
	if (is_allowed(datapath, &to->ip))
		return true;
	/* An interface on loopback can have no other kind of party. */
	if (!ip_is_set(&party->signalled))
		return ip_is_loopback(&flow->local.ip);
	/* The rtpproxy protocol's one address has no port here, and may be the caller's claim. */
	return party->sdp.port && (ip_is_loopback(&party->signalled) ||
				   is_ours(datapath, flow->address, &party->signalled));
}

static struct hop no_hop(enum hop_state state)
{
	return (struct hop){ .state = state };
}

static struct hop find_hop(struct datapath *datapath, const struct flow_view *flow,
			   struct next_hop **next_hop)
{
	const struct endpoint *to = &flow->destination;
	const struct hop *found;
	flow_id relay;
	bool ours;

	if (flow->kind <= FLOW_IDLE || !endpoint_is_set(to))
		return no_hop(HOP_UNKNOWN);
	if (!ip_is_unicast(&to->ip))
		return no_hop(HOP_FORBIDDEN);
	/* The same number may be a TCP service's port, while we hold it for UDP. */
	relay = ports_find_in(datapath->ports, address_realm(datapath, flow->address), to);
	if (relay != NO_FLOW &&
	    (port_extras(datapath, relay)->tcp != NULL) == (flow->kind == FLOW_TCP))
		return no_hop(HOP_RELAY);
	ours = is_ours(datapath, flow->address, &to->ip);
	if (ours && !is_valid_local_party(datapath, flow))
		return no_hop(HOP_FORBIDDEN);
	if (ip_is_v4(&to->ip) != ip_is_v4(&flow->local.ip))
		return no_hop(ours ? HOP_LOCAL : HOP_NO_ROUTE);
	/* The way to an advertised address leads through the cloud's NAT, and is left to the stack.
	 */
	if (ours && !host_is_local(datapath->host, flow->address, &to->ip))
		return no_hop(HOP_LOCAL);
	*next_hop = next_hop_get(datapath->host, flow->address, &to->ip);
	if (!*next_hop)
		return no_hop(HOP_NO_NEIGHBOUR);
	found = next_hop_value(*next_hop);
	/* Until the neighbour answers, the way back that XDP learned is the best we have. */
	if (found->state == HOP_NO_NEIGHBOUR && flow->hop.state == HOP_LEARNED)
		return flow->hop;
	if (found->state == HOP_LOCAL && !is_valid_local_party(datapath, flow))
		return no_hop(HOP_FORBIDDEN);
	return *found;
}

struct hop route_flow(struct datapath *datapath, flow_id id, const struct flow_view *flow)
{
	struct next_hop *next_hop = NULL;
	struct hop hop = find_hop(datapath, flow, &next_hop);

	/* The old entry goes last, so one that only this flow holds is not looked up again. */
	route_forget(datapath, id);
	datapath->flows[id].next_hop = next_hop;
	datapath->some_forbidden |= hop.state == HOP_FORBIDDEN;
	return hop;
}

void route_forget(struct datapath *datapath, flow_id id)
{
	if (datapath->flows[id].next_hop)
		next_hop_put(datapath->host, take_ptr(datapath->flows[id].next_hop));
}

void route_forbidden_flows(struct datapath *datapath)
{
	if (!datapath->some_forbidden)
		return;
	datapath->some_forbidden = false;
	table_for_each(datapath->table, id)
		if (row_view(datapath->table, id).hop.state == HOP_FORBIDDEN)
			row_reroute(datapath->table, id);
}

/* Goes round the table from where the last turn stopped. */
static void reroute_some(evutil_socket_t fd, short what, void *context)
{
	struct datapath *datapath = context;
	struct rerouting *round = &datapath->rerouting;

	(void)fd, (void)what;
	for (int done = 0; round->left && done < REROUTES_A_TURN; round->left--) {
		flow_id id = round->next;
		const struct next_hop *next_hop = datapath->flows[id].next_hop;
		struct hop hop;

		round->next = (id + 1) % table_size(datapath->table);
		if (!next_hop)
			continue;
		hop = row_view(datapath->table, id).hop;
		if (memcmp(next_hop_value(next_hop), &hop, sizeof(hop)) != 0) {
			row_reroute(datapath->table, id);
			done++;
		}
	}
	if (round->left)
		evtimer_add(round->again, &(struct timeval){ 0 });
}

void route_changed_flows(struct datapath *datapath)
{
	datapath->rerouting.left = table_size(datapath->table);
	reroute_some(-1, 0, datapath);
}

int route_open(struct datapath *datapath, struct error *err)
{
	datapath->rerouting.again = evtimer_new(datapath->loop, reroute_some, datapath);
	return datapath->rerouting.again ? 0 : error_no_memory(err);
}

void route_close(struct datapath *datapath)
{
	if (datapath->rerouting.again)
		event_free(datapath->rerouting.again);
}
