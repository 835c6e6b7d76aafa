/* SPDX-License-Identifier: BSD-2-Clause */
/* What the parts of datapath/ share among themselves. */
#pragma once

#include "forward/flow.h"
#include "packet.h"
#include "ports/ports.h"

/* So many in a row, and the socket path is the flow's path, whatever it ought to be. */
#define LEFT_BY_XDP_OFTEN 8

/* The agent's side of a row of the table. */
struct port {
	void *owner;		   /* NULL while the port is free */
	struct next_hop *next_hop; /* to the flow's destination */
	struct keys *keys;	   /* belongs to keys/ */
	struct tcp_flow *tcp;	   /* belongs to tcp/ */
	__u64 opened;		   /* events from before this are a past call's */
	int fd;			   /* the UDP socket, or -1 */
	__u8 interface;		   /* index into the options' interfaces */
	__u8 told_serial;	   /* of the last latch that listeners were told about */
	__u8 left_by_xdp;	   /* packets that the agent has forwarded since XDP last did */
	__u16 fast_seen;	   /* the low bits of XDP's count then */
	bool tells_more;	   /* the socket gives each datagram's TTL and time of arrival */
	bool unbound; /* of an even port: the pair was reclaimed, but has no sockets yet */
	bool adopted; /* the pinned row knows better than a record */
};

struct datapath {
	struct event_base *loop;
	const struct datapath_options *options;
	struct relay_config *config; /* the program's, or `plain_config` */
	struct relay_config plain_config;
	struct flow_block *blocks;
	struct flow *table; /* each row in them */
	struct port *ports; /* parallel to the table */
	size_t rows;
	struct pool *pools; /* of free ports, one for each address */

	struct event *bind_again; /* pending while a pair is unbound */

	struct host *host;
	struct xdp *xdp;
	struct socket_path *socket_path;
	struct events *events;

	bool some_forbidden; /* a flow's hop may be HOP_FORBIDDEN */

	struct relay_counters counters; /* the agent's own */
	struct datapath_totals ended;	/* the tallies of flows that are gone */
};

static inline unsigned int flow_address(const struct datapath *datapath, flow_id id)
{
	return id / datapath->config->port_count;
}

static inline struct endpoint flow_local(const struct datapath *datapath, flow_id id)
{
	const struct relay_config *config = datapath->config;

	return (struct endpoint){ .ip = config->addresses[flow_address(datapath, id)].ip,
				  .port = (__u16)(config->port_min + id % config->port_count) };
}

/* flow_read(), until it succeeds. */
void flow_snapshot(const struct datapath *datapath, flow_id id, struct flow_state *state);

/* flow_commit(), with the right peer. */
bool flow_store(struct datapath *datapath, flow_id id, const struct flow_state *state);

/* Commits an edit of `before`, with the hop that it calls for. False if XDP got there first. */
bool flow_edit(struct datapath *datapath, flow_id id, const struct flow_state *before,
	       struct flow_state *state);

static inline struct flow *flow_peer_row(const struct datapath *datapath, flow_id id)
{
	/* Only this thread ever changes a rule. */
	flow_id peer = READ_ONCE(datapath->table[id].cold->state.head.rule.peer);

	return peer < datapath->rows ? &datapath->table[peer] : NULL;
}

/* Ends the flow's latch without barring its source, as when a TCP connection closes. */
void flow_unlatch(struct datapath *datapath, flow_id id);

/*
 * Puts a packet, or a TCP connection, to the latching rules, and carries out a change of the latch
 * with all that follows from it. It counts nothing. See decide.h for the verdicts.
 */
struct decision flow_admit(struct datapath *datapath, flow_id id, const struct packet *packet);

/* Counts a packet or connection that goes no further, and reports it if it is a refusal. */
void flow_drop(struct datapath *datapath, flow_id id, const struct packet *packet,
	       enum reason reason);

/* Sends one datagram from the flow's own port, as the answer to a STUN check. */
int socket_path_reply(struct datapath *datapath, flow_id id, const struct endpoint *to,
		      const void *payload, size_t length);
