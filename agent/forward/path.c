/* SPDX-License-Identifier: BSD-2-Clause */
/* Works out which path a flow's media takes, and why. */
#include "forward/convert.h"
#include "forward/names.h"
#include "loader/xdp.h"
#include "net/host.h"

static struct flow_path by_socket(const char *why)
{
	return (struct flow_path){ .fast = false, .why = why };
}

/* Names the program that would send the flow's media by the peer's hop, or returns NULL. */
static const char *find_sender(const struct datapath *datapath, const struct flow_view *flow,
			       enum xdp_mode mode, const struct flow_view *peer)
{
	const struct relay_address *own = &table_config(datapath->table)->addresses[flow->address];
	const struct hop *hop = &peer->hop;
	__u8 from_filter = HOP_TAKES_FROM_TC;

	if (flow->latched && flow->hop.state == HOP_LOCAL)
		from_filter = hop_needs_from_host(hop, ip_is_v4(&flow->local.ip) !=
							       ip_is_v4(&peer->local.ip));
	else if (mode == XDP_MODE_NATIVE && (hop->abilities & HOP_TAKES_FRAMES))
		return "native XDP";
	else if (mode == XDP_MODE_GENERIC && (hop->abilities & HOP_TAKES_SKBS))
		return "generic XDP";
	if (xdp_has_filter(datapath_xdp(datapath), own->device.ifindex) &&
	    (hop->abilities & from_filter))
		return "the traffic-control hook";
	return NULL;
}

struct flow_path flow_path(const struct datapath *datapath, flow_id id)
{
	struct flow_view flow = row_view(datapath->table, id), peer = { 0 };
	const char *why;
	enum xdp_mode mode = address_mode(datapath, flow.address, &why);
	bool local = flow.latched && (flow.hop.state == HOP_LOCAL || flow.hop.state == HOP_RELAY);

	if (flow.kind == FLOW_TCP)
		return by_socket("TCP is spliced by the agent");
	if (mode == XDP_MODE_OFF)
		return by_socket(why);
	if (local &&
	    !(flow.hop.abilities && xdp_has_filter(datapath_xdp(datapath), LOOPBACK_IFINDEX)))
		return by_socket("the party is on this host");

	if (table_is_in_use(datapath->table, flow.peer))
		peer = row_view(datapath->table, flow.peer);
	if ((flow.flags & (FLOW_BUNDLED | FLOW_SRTP)) == FLOW_BUNDLED)
		return by_socket("the agent splits a plain bundle");
	why = convert_obstacle(datapath, id, peer.kind > FLOW_IDLE ? flow.peer : NO_FLOW);
	if (why)
		return by_socket(why);
	if (peer.kind <= FLOW_IDLE || !endpoint_is_set(&peer.destination)) {
		why = reason_text(REASON_NO_DESTINATION);
	} else if (!(why = find_sender(datapath, &flow, mode, &peer))) {
		const struct next_hop *next_hop = datapath->flows[flow.peer].next_hop;

		if (local && peer.hop.abilities)
			return by_socket(
				"the party is on this host, and its media needs a new route");
		why = next_hop ? next_hop_obstacle(next_hop, mode) : NULL;
		return by_socket(why ?: hop_state_text(peer.hop.state));
	}
	/* Nothing stands in the way, and yet the packets may say otherwise. */
	if (traffic_bypasses_xdp(datapath->table, id) && !(flow.flags & FLOW_BUNDLED))
		return by_socket(
			"its packets are fragmented, merged, too big, or come by another device");
	return (struct flow_path){ .fast = true, .why = why };
}
