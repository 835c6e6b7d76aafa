/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/route.h"

#include "flow_sync.h"
#include "net/host.h"

/* An advertised address is ours too: the cloud's NAT would bring the packet back to this host. */
static bool is_ours(const struct datapath *datapath, const struct ip *ip)
{
	for (size_t i = 0; i < datapath->options->interface_count; i++)
		if (ip_equal(ip, &datapath->options->interfaces[i].advertised))
			return true;
	return ip_is_loopback(ip) || host_is_local(datapath->host, ip);
}

/* Anyone can write 127.0.0.1 into an SDP, and must not reach the host's services by it. */
static bool is_valid_local_party(const struct datapath *datapath, flow_id id,
				 const struct flow_party *party, const struct endpoint *to)
{
	const struct datapath_options *options = datapath->options;
	struct endpoint local = flow_local(datapath, id);

	for (size_t i = 0; i < options->control_port_count; i++)
		if (to->port == options->control_ports[i])
			return false;
	for (__u32 i = 0; i < options->networks.allow_count; i++)
		if (network_contains(&options->networks.allow[i], &to->ip))
			return true;
	/* An interface on loopback can have no other kind of party. */
	if (!ip_is_set(&party->signalled))
		return ip_is_loopback(&local.ip);
	/*
	 * The rtpproxy protocol's one address, which has no port here, may be the caller's claim.
	 */
	return party->sdp.port && is_ours(datapath, &party->signalled);
}

static struct hop no_hop(enum hop_state state)
{
	return (struct hop){ .state = state };
}

static struct hop find_hop(struct datapath *datapath, flow_id id, const struct flow_state *state,
			   struct next_hop **next_hop)
{
	struct endpoint to = flow_destination(state), local = flow_local(datapath, id);
	const struct hop *current = &state->head.hop, *found;

	if (!flow_is_used(&state->head.rule) || !endpoint_is_set(&to))
		return no_hop(HOP_UNKNOWN);
	if (!ip_is_unicast(&to.ip))
		return no_hop(HOP_FORBIDDEN);
	if (ports_find(datapath, &to) != NO_FLOW) {
		/* The same number may be a TCP service's port, while we hold it for UDP. */
		bool tcp = datapath->ports[ports_find(datapath, &to)].tcp;

		if (tcp == (state->head.rule.kind == FLOW_TCP))
			return no_hop(HOP_RELAY);
	}
	if (!is_ours(datapath, &to.ip)) {
		if (ip_is_v4(&to.ip) != ip_is_v4(&local.ip))
			return no_hop(HOP_NO_ROUTE);
		*next_hop = next_hop_get(datapath->host, flow_address(datapath, id), &to.ip);
		if (!*next_hop)
			return no_hop(HOP_NO_NEIGHBOUR);
		found = next_hop_value(*next_hop);
		/*
		 * The way back that XDP learned is the best there is, until the neighbour answers.
		 */
		if (found->state == HOP_NO_NEIGHBOUR && current->state == HOP_LEARNED)
			return *current;
		if (found->state != HOP_LOCAL)
			return *found;
	}
	return no_hop(is_valid_local_party(datapath, id, &state->party, &to) ? HOP_LOCAL
									     : HOP_FORBIDDEN);
}

void route_snapshot(struct datapath *datapath, flow_id id, struct flow_state *state)
{
	struct port *port = &datapath->ports[id];
	struct next_hop *old = port->next_hop;

	/* Get before put, or an entry that only this flow holds would be looked up again. */
	port->next_hop = NULL;
	state->head.hop = find_hop(datapath, id, state, &port->next_hop);
	datapath->some_forbidden |= state->head.hop.state == HOP_FORBIDDEN;
	if (old)
		next_hop_put(datapath->host, old);
}

static bool hop_equal(const struct hop *a, const struct hop *b)
{
	return memcmp(a, b, sizeof(*a)) == 0;
}

void route_flow(struct datapath *datapath, flow_id id)
{
	struct flow_state state;
	struct hop before;

	do {
		flow_snapshot(datapath, id, &state);
		before = state.head.hop;
		route_snapshot(datapath, id, &state);
	} while (!hop_equal(&before, &state.head.hop) && !flow_store(datapath, id, &state));
}

void route_forbidden_flows(struct datapath *datapath)
{
	if (!datapath->some_forbidden)
		return;
	datapath->some_forbidden = false;
	for (flow_id id = 0; id < datapath->rows; id++)
		if (datapath->ports[id].owner &&
		    READ_ONCE(datapath->table[id].cold->state.head.hop.state) == HOP_FORBIDDEN)
			route_flow(datapath, id);
}

void route_changed_flows(struct datapath *datapath)
{
	for (flow_id id = 0; id < datapath->rows; id++) {
		const struct next_hop *next_hop = datapath->ports[id].next_hop;

		/* A glance that races with XDP at worst costs a needless route_flow(). */
		if (next_hop &&
		    !hop_equal(next_hop_value(next_hop), &datapath->table[id].cold->state.head.hop))
			route_flow(datapath, id);
	}
}
