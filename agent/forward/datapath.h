/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The datapath as a whole: its start and end, what it tells others, and its totals. Single flows
 * are in flow.h. Everything runs on the agent's one event loop.
 */
#pragma once

#include "crypto/dtls/dtls.h"
#include "table/table.h"

struct event_base;
struct datapath;
struct host;
struct ports;

/* Maps the table, adopting a pinned one. Flows in it run on, and wait for ports_reclaim(). */
int datapath_open(struct event_base *loop, const struct datapath_options *options,
		  struct datapath **datapath, struct error *err);

/* Frees each adopted flow that no call has reclaimed, and puts the program on the devices. */
int datapath_start(struct datapath *datapath, struct error *err);

/* Takes the program off the devices and removes the pins, so that media stops with the agent. */
int datapath_unload(struct datapath *datapath, struct error *err);

/* Will the table, and the fast path, outlive this agent? */
bool datapath_is_pinned(const struct datapath *datapath);

/* Changes no flow: unless unloaded, the fast path goes on without the agent. */
void datapath_close(struct datapath *datapath);

/*
 * Either function may be NULL. They are called from the event loop, or from a function that
 * catches up, never from within any other of the datapath. They must not free ports.
 */
struct datapath_listener {
	/* `payload` holds `event->copied` bytes. Each change of a latch is told once, in order,
	 * but changes that the agent slept through are told as one. */
	void (*on_event)(void *context, const struct flow_event *event, const __u8 *payload);
	/* A local address came to this host, or left it. datapath_has_address() tells which. */
	void (*on_address)(void *context);
	void *context;
	struct datapath_listener *next;
};

void datapath_listen(struct datapath *datapath, struct datapath_listener *listener);
void datapath_unlisten(struct datapath *datapath, struct datapath_listener *listener);

/* Gives the socket path a turn and delivers waiting events, so that what is read is current. */
void datapath_catch_up(struct datapath *datapath);

const struct datapath_options *datapath_options(const struct datapath *datapath);

/* These three take one of the options' interfaces. Is its address on this host now? */
bool datapath_has_address(const struct datapath *datapath, const struct interface *interface);

/* Returns the name of the device that has its address, or NULL. */
const char *datapath_device_name(const struct datapath *datapath,
				 const struct interface *interface);

/* Returns the mode on that device, and why. */
enum xdp_mode datapath_interface_mode(const struct datapath *datapath,
				      const struct interface *interface, const char **why);

struct ports *datapath_ports(const struct datapath *datapath);

/* Returns zeroed memory for free(), with an element for each flow_id / 2. */
void *datapath_pair_array(const struct datapath *datapath, size_t element_size);

/* These are for their reports, in net/host.h and loader/xdp.h. With XDP off, the second is NULL. */
struct host *datapath_host(const struct datapath *datapath);
struct xdp *datapath_xdp(const struct datapath *datapath);

/* Catches up first, and then visits each allocated flow. */
void datapath_totals(struct datapath *datapath, struct datapath_totals *totals);

/* Returns this node's DTLS certificate, which new calls take a copy of. */
const struct certificate *datapath_certificate(const struct datapath *datapath);

/* Returns how many DTLS handshakes have had that outcome. */
__u64 datapath_handshakes(const struct datapath *datapath, enum dtls_state outcome);
