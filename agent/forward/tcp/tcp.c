/* SPDX-License-Identifier: BSD-2-Clause */
#include "forward/tcp/tcp.h"

#include "base/cleanup.h"
#include "base/log.h"
#include "base/watch.h"
#include "forward/tcp/connection.h"
#include "forward/tcp/sockets.h"

#define ACCEPTS_A_TURN 16

static const struct timeval shortage_pause = { .tv_usec = 250000 };
static const struct timeval answer_pause = { .tv_sec = 5 };

/*
 * An answerer connects as it sends its answer, and the connection may well come first. It cannot
 * be judged then, and would not try again if refused, so it waits in the listener's backlog.
 */
static void rewatch(struct tcp_flow *flow)
{
	bool ready = flow->listener >= 0 && (tcp_view(flow).flags & FLOW_SIGNALLED) &&
		     !evtimer_pending(flow->resume, NULL);

	watch_event(flow->acceptable, ready);
}

static void on_resume(evutil_socket_t fd, short what, void *context)
{
	(void)fd;
	(void)what;
	rewatch(context);
}

static void on_acceptable(evutil_socket_t listener, short what, void *context)
{
	struct tcp_flow *flow = context;

	(void)what;
	for (int i = 0; i < ACCEPTS_A_TURN; i++) {
		struct endpoint source;
		int fd = tcp_socket_accept(listener, &source);

		if (fd == -EMFILE || fd == -ENFILE || fd == -ENOBUFS || fd == -ENOMEM) {
			/* The listener stays readable, and would keep the loop spinning. */
			log_seldom(LOG_ERR,
				   "port %u: a TCP connection must wait: %s; raise the "
				   "limit on open files",
				   flow->local.port, strerror(-fd));
			evtimer_add(flow->resume, &shortage_pause);
			rewatch(flow);
		}
		if (fd < 0)
			return;
		connection_judge(flow, fd, &source);
	}
}

static void flow_free(struct tcp_flow *flow)
{
	struct event *events[] = { flow->acceptable, flow->resume, flow->dial, flow->deadline };

	for (size_t i = 0; i < ARRAY_SIZE(events); i++)
		if (events[i])
			event_free(events[i]);
	cleanup_fd(&flow->listener);
	free(flow);
}

DEFINE_CLEANUP(struct tcp_flow, flow_free)

int tcp_open(struct datapath *datapath, flow_id id)
{
	struct event_base *loop = datapath->loop;
	auto_with(flow_free) struct tcp_flow *flow = malloc(sizeof(*flow));

	if (!flow)
		return -ENOMEM;
	*flow = (struct tcp_flow){
		.datapath = datapath,
		.id = id,
		.local = row_local(datapath->table, id),
		.listener = -1,
		.dialled = -1,
		.connection = -1,
	};
	flow->acceptable = evtimer_new(loop, NULL, NULL);
	flow->resume = evtimer_new(loop, on_resume, flow);
	flow->dial = evtimer_new(loop, NULL, NULL);
	flow->deadline = evtimer_new(loop, connection_on_deadline, flow);
	if (!flow->acceptable || !flow->resume || !flow->dial || !flow->deadline ||
	    !port_extend(datapath, id))
		return -ENOMEM;
	datapath->flows[id].extras->tcp = take_ptr(flow);
	return 0;
}

int tcp_bind(struct datapath *datapath, flow_id id)
{
	struct tcp_flow *flow = port_extras(datapath, id)->tcp;
	int fd;

	event_del(flow->acceptable);
	if (flow->listener >= 0)
		close(take_fd(flow->listener));
	fd = tcp_socket_listen(&flow->local,
			       host_confinement(datapath->host, row_address(datapath->table, id)));
	if (fd < 0)
		return fd;
	flow->listener = fd;
	event_assign(flow->acceptable, datapath->loop, fd, EV_READ | EV_PERSIST, on_acceptable,
		     flow);
	rewatch(flow);
	return 0;
}

void tcp_apply(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
	       enum exchange exchange)
{
	struct tcp_flow *flow = port_extras(datapath, id)->tcp, *peer;

	if (!flow)
		return;
	if (exchange != EXCHANGE_NONE || !terms->tcp.connect ||
	    !endpoint_equal(&terms->fallback, &flow->named))
		dial_stop(flow);
	if (exchange == EXCHANGE_NEW_PARTY || (exchange == EXCHANGE_ANSWERED && terms->tcp.fresh))
		connection_end(flow);
	/* An offer that is rejected gets no answer, so this wait has a limit. */
	if (!terms->tcp.awaited)
		event_del(flow->resume);
	else if (!flow->terms.awaited)
		evtimer_add(flow->resume, &answer_pause);
	flow->terms = terms->tcp;
	flow->named = terms->fallback;

	connection_update(flow);
	rewatch(flow);
	dial_start(flow);
	peer = connection_peer(flow);
	if (peer)
		dial_start(peer);
}

void tcp_catch_up(struct datapath *datapath, flow_id id)
{
	const struct tcp_flow *flow = port_extras(datapath, id)->tcp;

	if (flow && flow->mate)
		traffic_hear(datapath->table, id, tcp_socket_last_taken(flow->connection));
}

void tcp_close(struct datapath *datapath, flow_id id)
{
	struct tcp_flow *flow = port_extras(datapath, id)->tcp;

	if (!flow)
		return;
	dial_stop(flow);
	connection_end(flow);
	datapath->flows[id].extras->tcp = NULL;
	flow_free(flow);
}
