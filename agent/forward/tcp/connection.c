/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/tcp/connection.h"

#include "base/cleanup.h"
#include "base/log.h"
#include "forward/tcp/pump.h"
#include "forward/tcp/sockets.h"

/* We wait this long for the other party to connect, and for each byte after a half-close. */
static const struct timeval patience = { .tv_sec = 30 };

struct tcp_flow *connection_peer(const struct tcp_flow *flow)
{
	flow_id id = tcp_view(flow).peer;
	struct tcp_flow *peer = id == NO_FLOW ? NULL : port_extras(flow->datapath, id)->tcp;

	return peer && tcp_view(peer).peer == flow->id ? peer : NULL;
}

static void unsplice(struct tcp_flow *flow)
{
	if (flow->pump && !pump_has_backlog(flow->pump))
		tcp_socket_set_abortive(flow->mate->connection, false);
	pump_close(take_ptr(flow->pump));
	flow->mate = NULL;
}

static void hang_up(struct tcp_flow *flow)
{
	if (flow->connection >= 0)
		close(take_fd(flow->connection));
	event_del(flow->deadline);
	if (tcp_view(flow).latched)
		row_unlatch(flow->datapath->table, flow->id);
}

void connection_end(struct tcp_flow *flow)
{
	struct tcp_flow *mate = flow->mate;

	if (mate) {
		unsplice(flow);
		unsplice(mate);
		hang_up(mate);
	}
	hang_up(flow);
}

void connection_on_deadline(evutil_socket_t fd, short what, void *context)
{
	struct tcp_flow *flow = context;
	struct endpoint party = tcp_view(flow).latch.source;

	(void)fd;
	(void)what;
	if (flow->mate && (pump_has_backlog(flow->pump) || pump_has_backlog(flow->mate->pump))) {
		event_add(flow->deadline, &patience);
		return;
	}
	log_info("port %u: closing the TCP connection with %s: %s for %ld s", flow->local.port,
		 endpoint_string(&party),
		 flow->mate ? "it has been half-closed and idle"
			    : "the other party did not connect",
		 (long)patience.tv_sec);
	connection_end(flow);
}

static void on_pumped(void *context, size_t bytes)
{
	struct tcp_flow *flow = context;
	enum pump_state out = pump_state(flow->pump), back = pump_state(flow->mate->pump);

	if (bytes)
		traffic_count_bytes(flow->datapath->table, flow->id, bytes);
	if (out == PUMP_RUNNING && back == PUMP_RUNNING)
		return;
	/* A sink that has failed may have sent something first, which is still to be delivered. */
	if (out == PUMP_SOURCE_FAILED || (out != PUMP_RUNNING && back != PUMP_RUNNING)) {
		connection_end(flow);
		return;
	}
	event_del(flow->mate->deadline);
	event_add(flow->deadline, &patience);
}

static void follow_rule(struct tcp_flow *flow)
{
	struct flow_view view = tcp_view(flow);

	tcp_socket_set_tos(flow->connection, &flow->local.ip, view.tos);
	if (flow->pump && flow->mate)
		pump_pause(flow->pump, view.mute != REASON_NONE || (view.flags & FLOW_GATED_IN) ||
					       (tcp_view(flow->mate).flags & FLOW_GATED_OUT));
}

static int join(struct tcp_flow *flow, struct tcp_flow *mate)
{
	flow->pump = pump_open(flow->datapath->loop, flow->connection, mate->connection, on_pumped,
			       flow);
	if (!flow->pump)
		return -errno;
	flow->mate = mate;
	/* An orderly end tells the reader that it has had everything, so it has to be earned. */
	tcp_socket_set_abortive(mate->connection, true);
	event_del(flow->deadline);
	follow_rule(flow);
	return 0;
}

/* Until both are there neither is read, so what a party sends early waits in its own socket. */
static void splice_if_both_connected(struct tcp_flow *flow)
{
	struct tcp_flow *peer = connection_peer(flow);

	if (flow->mate || !peer || peer->mate || peer->connection < 0)
		return;
	if (!join(flow, peer) && !join(peer, flow))
		return;
	log_seldom(LOG_ERR,
		   "port %u: cannot splice two TCP connections: %m; raise the limit on "
		   "open files",
		   flow->local.port);
	unsplice(flow);
	hang_up(peer);
	hang_up(flow);
}

void connection_update(struct tcp_flow *flow)
{
	/* A latch with no connection is one that an earlier agent left in the table. */
	if (flow->connection < 0 || !tcp_view(flow).latched ||
	    (flow->mate && tcp_view(flow).peer != flow->mate->id)) {
		connection_end(flow);
		return;
	}
	follow_rule(flow);
	if (flow->mate)
		follow_rule(flow->mate);
	splice_if_both_connected(flow);
}

/*
 * A connection cannot rebind, and a pause says nothing of it: it holds the flow against all but a
 * better rank. Returns why it does, or REASON_NONE once the flow is free for `source` to try.
 */
static enum reason make_way(struct tcp_flow *flow, const struct endpoint *source)
{
	struct flow_view view = tcp_view(flow);
	enum rank rank = traffic_rank(flow->datapath->table, flow->id, &view.party, source);

	if (flow->connection < 0)
		return REASON_NONE;
	if (rank > view.party.worst_rank)
		return REASON_NOT_ALLOWED;
	if (rank >= view.latch.rank && !tcp_socket_is_spent(flow->connection))
		return REASON_LATCHED_ELSEWHERE;
	/* A party that has half-closed may still be reading. */
	if (rank >= view.latch.rank && flow->mate)
		return REASON_LATCHED_ELSEWHERE;
	connection_end(flow);
	return REASON_NONE;
}

void connection_judge(struct tcp_flow *flow, int fd, const struct endpoint *source)
{
	auto_close int candidate = fd;
	struct packet packet = { .now = clock_coarse(), .source = *source };
	enum reason reason = make_way(flow, source);
	struct table *table = flow->datapath->table;
	struct flow_view view;
	struct tcp_flow *peer;

	if (reason == REASON_NONE)
		reason = traffic_admit(table, flow->id, &packet).reason;
	view = tcp_view(flow);
	if (reason != REASON_NONE || !view_is_latched_to(&view, source)) {
		traffic_drop(table, flow->id, &packet, reason ?: REASON_LATCHED_ELSEWHERE);
		return;
	}
	dial_stop(flow);
	flow->connection = take_fd(candidate);
	traffic_hear(table, flow->id, packet.now);
	event_add(flow->deadline, &patience);
	connection_update(flow);

	peer = connection_peer(flow);
	if (peer && flow->connection >= 0)
		dial_start(peer);
}
