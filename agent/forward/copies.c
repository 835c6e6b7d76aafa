/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/copies.h"

#include <bpf/libbpf.h>

#include "forward/udp.h"
#include "loader/xdp.h"

static int on_record(void *context, void *data, size_t size)
{
	struct datapath *datapath = context;
	struct copies *copies = &datapath->copies;
	const struct flow_event *event = data;

	/* A copy from before the port was taken is an earlier call's. */
	if (size >= sizeof(*event) && event->copied <= size - sizeof(*event) &&
	    table_is_in_use(datapath->table, event->flow) &&
	    event->time >= datapath->flows[event->flow].opened)
		copies->take(copies->context, event, (const __u8 *)(event + 1));
	return --copies->left && event->time <= copies->began ? 0 : -EAGAIN;
}

int copies_listen(struct datapath *datapath, copy_taker *take, void *context, struct error *err)
{
	struct copies *copies = &datapath->copies;
	const struct xdp *xdp = table_xdp(datapath->table);

	ring_buffer__free(copies->ring);
	*copies = (struct copies){ .take = take, .context = context, .lost = copies->lost };
	if (!take || !xdp)
		return 0;
	copies->ring = ring_buffer__new(xdp_copies_fd(xdp), on_record, datapath, NULL);
	return copies->ring ? 0
			    : error_set(err, -errno, "cannot map the ring buffer of copies: %m");
}

bool copies_collect(struct datapath *datapath, size_t most)
{
	struct copies *copies = &datapath->copies;

	copies->left = most;
	copies->began = clock_precise();
	return copies->ring && ring_buffer__consume(copies->ring) == -EAGAIN && !copies->left;
}

void copies_send(struct datapath *datapath, flow_id id, const __u8 *payload, size_t length)
{
	struct flow_view view = row_view(datapath->table, id);

	/* A copy that came back to one of our own ports could be copied again without end. */
	if (!endpoint_is_set(&view.destination) || view.hop.state == HOP_FORBIDDEN ||
	    view.hop.state == HOP_RELAY || (view.flags & (FLOW_SRTP | FLOW_GATED_OUT)) ||
	    udp_send(datapath, id, &view.destination, payload, length))
		datapath->copies.lost++;
	else
		traffic_count_sent(datapath->table, id, length);
}

void copies_count_lost(struct datapath *datapath, __u64 count)
{
	datapath->copies.lost += count;
}
