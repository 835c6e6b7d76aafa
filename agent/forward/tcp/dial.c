/* SPDX-License-Identifier: BSD-2-Clause */
/* Connecting out. The address comes from the party, so it is not trusted to be the party's. */
#include "base/cleanup.h"
#include "base/log.h"
#include "forward/route.h"
#include "forward/tcp/connection.h"
#include "forward/tcp/sockets.h"

#define DIALS 20

static const struct timeval between_dials = { .tv_usec = 500000 };
static const struct timeval dial_timeout = { .tv_sec = 5 };

static void dial(struct tcp_flow *flow);

/* Returns why the relay must not connect to the party's address, as a phrase; NULL if it may. */
static const char *objection(const struct tcp_flow *flow)
{
	struct flow_view view = tcp_view(flow);
	const struct ip *to = &flow->named.ip, *signalled = &view.party.signalled;

	if (view.hop.state == HOP_FORBIDDEN || !ip_is_unicast(to))
		return "no party can have that address";
	if (view.hop.state == HOP_LOCAL && !ip_equal(signalled, to) && !ip_is_loopback(signalled))
		return "it is on this host, and the party did not signal from here";
	return route_objection(flow->datapath, view.address, to, signalled);
}

static void wait_for(struct tcp_flow *flow, short what, const struct timeval *timeout,
		     event_callback_fn then)
{
	event_assign(flow->dial, flow->datapath->loop, flow->dialled, what, then, flow);
	event_add(flow->dial, timeout);
}

static void on_due(evutil_socket_t fd, short what, void *context)
{
	(void)fd;
	(void)what;
	dial(context);
}

/* A party may describe its listener a moment before it opens it. */
static void try_again(struct tcp_flow *flow, int error)
{
	if (--flow->dials_left > 0) {
		wait_for(flow, 0, &between_dials, on_due);
		return;
	}
	log_warning("port %u: cannot connect to the passive party at %s: %s; one behind a NAT "
		    "must offer a=setup:active or actpass",
		    flow->local.port, endpoint_string(&flow->named), strerror(-error));
}

static void on_dialled(evutil_socket_t fd, short what, void *context)
{
	struct tcp_flow *flow = context;
	auto_close int dialled = take_fd(flow->dialled);
	int error = what & EV_TIMEOUT ? -ETIMEDOUT : tcp_socket_error(fd);

	if (error) {
		try_again(flow, error);
		return;
	}
	flow->dials_left = 0;
	connection_judge(flow, take_fd(dialled), &flow->named);
}

static void refuse(struct tcp_flow *flow, const char *why)
{
	struct packet packet = { .now = clock_coarse(), .source = flow->named };

	log_seldom(LOG_WARNING, "port %u: not connecting to the passive party at %s: %s",
		   flow->local.port, endpoint_string(&packet.source), why);
	traffic_drop(flow->datapath->table, flow->id, &packet, REASON_FORBIDDEN);
	flow->dials_left = 0;
}

static void dial(struct tcp_flow *flow)
{
	struct flow_view view = tcp_view(flow);
	struct host *host = flow->datapath->host;
	const char *why = objection(flow);
	int fd;

	if (why) {
		refuse(flow, why);
		return;
	}
	/* Until the route is known, the address may yet prove to be a forbidden one. */
	fd = view.hop.state == HOP_UNKNOWN ||
			     !host_stays_in_realm(host, view.address, &flow->named.ip)
		     ? -EHOSTUNREACH
		     : tcp_socket_connect(&flow->local.ip, host_confinement(host, view.address),
					  &flow->named);
	if (fd < 0) {
		try_again(flow, fd);
		return;
	}
	flow->dialled = fd;
	wait_for(flow, EV_WRITE, &dial_timeout, on_dialled);
}

void dial_start(struct tcp_flow *flow)
{
	struct flow_view view = tcp_view(flow);
	const struct tcp_flow *peer = connection_peer(flow);

	if (!flow->terms.connect || flow->connection >= 0 || flow->dials_left || !peer ||
	    !(view.flags & tcp_view(peer).flags & FLOW_SIGNALLED) || view.mute == REASON_ENDED ||
	    !endpoint_is_set(&flow->named))
		return;
	flow->dials_left = DIALS;
	/* The dial waits a turn, since the exchange may have more flows to apply. */
	wait_for(flow, 0, &(struct timeval){ 0 }, on_due);
}

void dial_stop(struct tcp_flow *flow)
{
	event_del(flow->dial);
	if (flow->dialled >= 0)
		close(take_fd(flow->dialled));
	flow->dials_left = 0;
}
