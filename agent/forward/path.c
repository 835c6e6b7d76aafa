/* SPDX-License-Identifier: BSD-2-Clause */
/* Works out which path a flow's media takes, and why. */
#include "forward/convert.h"
#include "forward/names.h"
#include "net/host.h"

static struct flow_path by_socket(const char *why)
{
	return (struct flow_path){ .fast = false, .why = why };
}

struct flow_path flow_path(const struct datapath *datapath, flow_id id)
{
	struct flow_view flow = row_view(datapath->table, id), peer = { 0 };
	const char *why;
	enum xdp_mode mode = address_mode(datapath, flow.address, &why);
	bool native = mode == XDP_MODE_NATIVE;

	if (flow.kind == FLOW_TCP)
		return by_socket("TCP is spliced by the agent");
	if (mode == XDP_MODE_OFF)
		return by_socket(why);
	if (flow.latched && (flow.hop.state == HOP_LOCAL || flow.hop.state == HOP_RELAY))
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
	} else if (peer.hop.abilities & (native ? HOP_TAKES_FRAMES : HOP_TAKES_SKBS)) {
		why = native ? "native XDP" : "generic XDP";
	} else {
		const struct next_hop *next_hop = datapath->flows[flow.peer].next_hop;

		why = next_hop ? next_hop_obstacle(next_hop, mode) : NULL;
		return by_socket(why ?: hop_state_text(peer.hop.state));
	}
	/* Nothing stands in the way, and yet the packets may say otherwise. */
	if (traffic_bypasses_xdp(datapath->table, id) && !(flow.flags & FLOW_BUNDLED))
		return by_socket("its packets are fragmented, too big, or come by another device");
	return (struct flow_path){ .fast = true, .why = why };
}
