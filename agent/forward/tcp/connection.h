/* SPDX-License-Identifier: BSD-2-Clause */
/* What the parts of tcp/ share: a TCP flow, and the life of its one connection. */
#pragma once

#include <event2/event.h>

#include "forward/internal.h"

struct tcp_flow {
	struct datapath *datapath;
	flow_id id;
	struct endpoint local;
	struct tcp_terms terms;

	int listener;
	struct event *acceptable;
	struct event *resume; /* pending while connections are left in the backlog for a time */

	int dialled;	       /* a connection outward that is not complete, or -1 */
	struct event *dial;    /* its completion, or the time to try again */
	struct endpoint named; /* the address that signalling gave, which may not be dialled */
	int dials_left;

	int connection;		/* the party's, or -1 */
	struct event *deadline; /* pending while that is alone or half-closed */
	struct tcp_flow *mate;	/* the flow whose connection it is spliced to */
	struct pump *pump;	/* from this connection to the mate's */
};

static inline struct flow_view tcp_view(const struct tcp_flow *flow)
{
	return row_view(flow->datapath->table, flow->id);
}

/* Returns the other party's flow, if each of the two names the other. */
struct tcp_flow *connection_peer(const struct tcp_flow *flow);

/* Takes `fd`, and makes it the party's connection or refuses it, as the latching rules say. */
void connection_judge(struct tcp_flow *flow, int fd, const struct endpoint *source);

/* Brings the connection in line with the flow's rule. */
void connection_update(struct tcp_flow *flow);

/* Closes the connection, and the one that it is spliced to. Their flows may latch anew. */
void connection_end(struct tcp_flow *flow);

void connection_on_deadline(evutil_socket_t fd, short what, void *context);

/* Connects to a party that insists on being passive, unless that is done or under way. */
void dial_start(struct tcp_flow *flow);
void dial_stop(struct tcp_flow *flow);
