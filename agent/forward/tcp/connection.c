/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/tcp/connection.h"

#include "base/cleanup.h"
#include "base/log.h"
#include "decide.h"
#include "forward/tcp/pump.h"
#include "forward/tcp/sockets.h"

/* For the other party to connect, and for each next byte once one direction has ended. */
static const struct timeval patience = { .tv_sec = 30 };

struct tcp_flow *connection_peer(const struct tcp_flow *flow)
{
	flow_id id = tcp_state(flow)->head.rule.peer;
	struct tcp_flow *peer = id == NO_FLOW ? NULL : flow->datapath->ports[id].tcp;

	return peer && tcp_state(peer)->head.rule.peer == flow->id ? peer : NULL;
}

static bool is_latched_to(const struct tcp_flow *flow, const struct endpoint *source)
{
	const struct latch *latch = &tcp_state(flow)->head.latch;

	return latch->grip != GRIP_NONE && endpoint_equal(&latch->source, source);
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
	if (tcp_state(flow)->head.latch.grip != GRIP_NONE)
		flow_unlatch(flow->datapath, flow->id);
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

	(void)fd;
	(void)what;
	if (flow->mate && (pump_has_backlog(flow->pump) || pump_has_backlog(flow->mate->pump))) {
		event_add(flow->deadline, &patience);
		return;
	}
	log_info("port %u: closing the TCP connection with %s: %s for %ld s", flow->local.port,
		 endpoint_string(&tcp_state(flow)->head.latch.source),
		 flow->mate ? "it has been half-closed and idle"
			    : "the other party did not connect",
		 (long)patience.tv_sec);
	connection_end(flow);
}

static void on_pumped(void *context, size_t bytes)
{
	struct tcp_flow *flow = context;
	struct flow *row = tcp_row(flow);
	enum pump_state out = pump_state(flow->pump), back = pump_state(flow->mate->pump);

	if (bytes) {
		row->cold->socket.packets++;
		row->cold->socket.bytes += bytes;
		row->hot->meter.heard = clock_coarse();
	}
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
	const struct flow_rule *rule = &tcp_state(flow)->head.rule;

	tcp_socket_set_tos(flow->connection, &flow->local.ip, rule->tos);
	if (flow->pump)
		pump_pause(flow->pump, rule->mute != REASON_NONE);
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

/* Until then neither is read, so what a party sends early waits in its own socket. */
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
	if (flow->connection < 0 || tcp_state(flow)->head.latch.grip == GRIP_NONE ||
	    (flow->mate && tcp_state(flow)->head.rule.peer != flow->mate->id)) {
		connection_end(flow);
		return;
	}
	follow_rule(flow);
	splice_if_both_connected(flow);
}

/*
 * A connection cannot rebind, and a pause says nothing of it: it holds the flow against all but a
 * better rank. Returns why it does, or REASON_NONE once the flow is free for `source` to try.
 */
static enum reason make_way(struct tcp_flow *flow, const struct endpoint *source)
{
	const struct flow_state *state = tcp_state(flow);
	enum rank rank = rank_source(&state->party, &flow->datapath->config->networks, source);

	if (flow->connection < 0)
		return REASON_NONE;
	if (rank > state->party.worst_rank)
		return REASON_NOT_ALLOWED;
	if (rank >= state->head.latch.rank && !tcp_socket_is_spent(flow->connection))
		return REASON_LATCHED_ELSEWHERE;
	/* A party that has half-closed may still be reading. */
	if (rank >= state->head.latch.rank && flow->mate)
		return REASON_LATCHED_ELSEWHERE;
	connection_end(flow);
	return REASON_NONE;
}

void connection_judge(struct tcp_flow *flow, int fd, const struct endpoint *source)
{
	auto_close int candidate = fd;
	struct packet packet = { .now = clock_coarse(), .source = *source };
	enum reason reason = make_way(flow, source);
	struct tcp_flow *peer;

	if (reason == REASON_NONE)
		reason = flow_admit(flow->datapath, flow->id, &packet).reason;
	if (reason != REASON_NONE || !is_latched_to(flow, source)) {
		flow_drop(flow->datapath, flow->id, &packet, reason ?: REASON_LATCHED_ELSEWHERE);
		return;
	}
	dial_stop(flow);
	flow->connection = take_fd(candidate);
	tcp_row(flow)->hot->meter.heard = packet.now;
	event_add(flow->deadline, &patience);
	connection_update(flow);

	peer = connection_peer(flow);
	if (peer && flow->connection >= 0)
		dial_start(peer);
}
