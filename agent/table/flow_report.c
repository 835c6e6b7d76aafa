/* SPDX-License-Identifier: BSD-2-Clause */
/* Reading a flow, for those who show it or store it. */
#include "forward/flow.h"

#include "flow_sync.h"
#include "forward/internal.h"
#include "forward/names.h"
#include "meter.h"
#include "net/host.h"

void *flow_owner(const struct datapath *datapath, flow_id id)
{
	return id < datapath->rows ? datapath->ports[id].owner : NULL;
}

__u64 flow_heard(const struct datapath *datapath, flow_id id)
{
	return READ_ONCE(datapath->table[id].hot->meter.heard);
}

static struct tally tally_read(const struct tally *tally, struct tally *sum)
{
	struct tally now = { READ_ONCE(tally->packets), READ_ONCE(tally->bytes) };

	sum->packets += now.packets;
	sum->bytes += now.bytes;
	return now;
}

void flow_report(const struct datapath *datapath, flow_id id, struct flow_report *report)
{
	const struct flow *row = &datapath->table[id];

	*report = (struct flow_report){ .local = flow_local(datapath, id),
					.meter = row->hot->meter,
					.refusal = row->guard->refusal };
	flow_snapshot(datapath, id, &report->state);
	report->destination = flow_destination(&report->state);
	report->has_ssrc = report->meter.flags & METER_HAS_CURRENT;
	report->fast = report->accepted = flow_fast_tally(row);
	report->socket = tally_read(&row->cold->socket, &report->accepted);
	report->withheld = tally_read(&row->cold->withheld, &report->accepted);
	for (enum reason reason = 0; reason < REASON_COUNT; reason++) {
		report->drops[reason] = READ_ONCE(*flow_drops(row, reason));
		if (reason_is_refusal(reason))
			report->refused += report->drops[reason];
	}
}

static struct flow_path by_socket(const char *why)
{
	return (struct flow_path){ .fast = false, .why = why };
}

static struct flow_path by_xdp(const char *why)
{
	return (struct flow_path){ .fast = true, .why = why };
}

static struct flow_path path_to(const struct datapath *datapath, flow_id peer, enum xdp_mode mode)
{
	const struct next_hop *next_hop = datapath->ports[peer].next_hop;
	const char *obstacle = next_hop ? next_hop_obstacle(next_hop, mode) : NULL;
	struct way way;

	while (!flow_read_way(&datapath->table[peer], &way))
		;
	if (!endpoint_is_set(&way.to))
		return by_xdp(reason_text(REASON_NO_DESTINATION));
	if (way.hop.abilities & (mode == XDP_MODE_NATIVE ? HOP_TAKES_FRAMES : HOP_TAKES_SKBS))
		return by_xdp(mode == XDP_MODE_NATIVE ? "native XDP" : "generic XDP");
	return by_socket(obstacle ? obstacle : hop_state_text(way.hop.state));
}

struct flow_path flow_path(const struct datapath *datapath, flow_id id)
{
	const struct flow *row = &datapath->table[id];
	struct endpoint local = flow_local(datapath, id);
	const char *why;
	enum xdp_mode mode = datapath_address_mode(datapath, &local.ip, &why);
	struct flow_path path;
	struct flow_state state;

	flow_snapshot(datapath, id, &state);
	if (state.head.rule.kind == FLOW_TCP)
		return by_socket("TCP is spliced by the agent");
	if (mode == XDP_MODE_OFF)
		return by_socket(why);
	if (state.head.latch.grip != GRIP_NONE &&
	    (state.head.hop.state == HOP_LOCAL || state.head.hop.state == HOP_RELAY))
		return by_socket("the party is on this host");
	if (state.head.rule.peer >= datapath->rows)
		return by_xdp(reason_text(REASON_NO_DESTINATION));

	path = path_to(datapath, state.head.rule.peer, mode);
	/* Nothing stands in the way, and yet the packets say otherwise. */
	if (path.fast && datapath->ports[id].left_by_xdp >= LEFT_BY_XDP_OFTEN &&
	    datapath->ports[id].fast_seen == (__u16)READ_ONCE(row->hot->forwarded.packets))
		return by_socket("its packets are fragmented, too big, or come by another device");
	return path;
}
