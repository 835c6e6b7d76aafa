/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of forward/ share. */
#pragma once

#include "base/cleanup.h"
#include "base/closer.h"
#include "budget.h"
#include "forward/copies.h"
#include "forward/flow.h"
#include "ports/ports.h"
#include "table/traffic.h"

/* What a flow of plain RTP does without. */
struct port_extras {
	struct auth *auth;	       /* auth.c: NULL for a flow that latches by address */
	struct conversion *conversion; /* convert.c: NULL unless SRTP ends here */
	struct bundle *bundle;	       /* bundle.c: NULL for a flow with one stream */
	struct dtls *dtls;	       /* keying.c: NULL unless DTLS ends here */
	struct bounce *bounce;	       /* bounce.c: NULL until ICMP has refused a packet */
	struct tcp_flow *tcp;	       /* tcp/: NULL for a UDP flow */
};

/* The agent's side of a flow. Each file of forward/ keeps its own members. */
struct port {
	__u64 opened;		    /* events from before this are a past call's */
	struct next_hop *next_hop;  /* route.c: to the flow's destination */
	struct port_extras *extras; /* NULL until one of them is needed */
	int fd;			    /* udp.c: the socket, or -1 */
	__u32 drops_counted;	    /* udp.c: of those that the kernel has made at the socket */
	__u32 drops_passed; /* udp.c: how many came before the last datagram that was read */
	__u8 protection;    /* convert.c: enum protection_mode */
	__u8 told_serial;   /* events.c: of the last latch that listeners were told of */
};

/* How far route.c has come with the flows whose next hop may have changed. */
struct rerouting {
	struct event *again;
	flow_id next;
	size_t left;
};

/* This belongs to copies.c. */
struct copies {
	copy_taker *take;
	void *context;
	struct ring_buffer *ring;
	size_t left; /* of the present collection, like the next */
	__u64 began;
	__u64 lost; /* in the agent */
};

struct datapath {
	struct event_base *loop;
	const struct datapath_options *options;
	struct table *table;
	struct host *host;
	struct ports *ports;
	struct port *flows; /* by flow_id */

	/*
	 * The UDP sockets have an epoll instance of their own, which is one event to the loop. That
	 * saves a struct event for each port, and bounds the media moved between control requests.
	 */
	int epoll;
	struct closer
		closer; /* A socket that waits there may still be ready, under its old flow. */
	struct socket_path *socket_path;
	struct events *events;
	struct keying *keying;
	struct conversions *conversions;
	struct key_budgets key_budgets;
	struct rerouting rerouting;
	struct copies copies;
	bool arrival_times;  /* the UDP sockets ask for them */
	bool some_forbidden; /* a flow's hop may be HOP_FORBIDDEN */
};

static inline const struct port_extras *port_extras(const struct datapath *datapath, flow_id id)
{
	static const struct port_extras none;

	return datapath->flows[id].extras ?: &none;
}

/* Returns the flow's extras to be set, or NULL if there is no memory for them. */
static inline struct port_extras *port_extend(struct datapath *datapath, flow_id id)
{
	struct port *port = &datapath->flows[id];

	port->extras = port->extras ?: calloc(1, sizeof(*port->extras));
	return port->extras;
}

/* Does as take_ptr() with one of the extras. */
#define port_take(datapath, id, member) \
	((datapath)->flows[id].extras ? take_ptr((datapath)->flows[id].extras->member) : NULL)

enum xdp_mode address_mode(const struct datapath *datapath, unsigned int address, const char **why);

/* Returns the name of the address's realm, or "". */
static inline const char *address_realm(const struct datapath *datapath, unsigned int address)
{
	return table_config(datapath->table)->realms[address].name;
}

#define DATAGRAM_MAX 65536

/* A datagram stays as it came, for a capture, so each later form of it has a place of its own. */
struct room {
	__u8 arrived[DATAGRAM_MAX];
	__u8 plain[DATAGRAM_MAX];
	__u8 sealed[DATAGRAM_MAX];
};

struct bytes {
	const __u8 *data;
	size_t length;
};

/* A datagram in the agent's hands. */
struct received {
	flow_id flow; /* that it came to */
	struct packet packet;
	bool stray; /* it came by a device outside the flow's realm */
	const __u8 *payload;
	__u64 arrival; /* by clock_precise(), and without its wait for the agent if that is known */
	struct room *room;
	struct bytes plain; /* the payload, decrypted if SRTP ends on the flow that it came to */
	struct bytes sent;  /* that again, encrypted if SRTP ends on the flow that it leaves by */
	struct departure out;
};
