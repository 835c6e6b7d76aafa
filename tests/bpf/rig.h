/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The real XDP program, run by BPF_PROG_TEST_RUN, on a table that the agent's own datapath fills.
 * It lives in a network namespace of its own, which has only a loopback device.
 */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <linux/bpf.h>

#include "forward/internal.h"
#include "frame.h"
#include "loader/srtp_maps.h"
#include "table/internal.h"

#define RELAY4 "203.0.113.9"
#define RELAY6 "2001:db8:1::9"

#define RIG_PORT_MIN 30000
#define RIG_IFINDEX  1 /* where test runs arrive */
#define RIG_CONTEXTS 32
#define RIG_MODES    3 /* from XDP_MODE_NATIVE on */
#define EVENT_TYPE   101

extern const __u8 gateway_mac[6];

/* One party's RTP flow, and the terms that it was last given. */
struct side {
	struct port_pair ports;
	struct flow_terms terms;
};

struct rig {
	struct datapath *datapath;
	struct table *table;	/* the datapath's, with the program's rows */
	struct srtp_table srtp; /* the program's */
	struct side a, b;
	enum xdp_mode mode;  /* whose program runs; native unless a test changes it */
	struct frame output; /* of the last run */
};

extern struct rig rig;

/* cmocka calls these once for a group of tests. 192.0.2.0/24 is allowed by --latch-allow. */
int rig_open(void **state);
int rig_close(void **state);

/*
 * A new answered call. A says 192.168.1.10:4000 and signals from 203.0.113.4, and B is at
 * 198.51.100.33:6000; or, in IPv6, [fd00::10]:4000 from 2001:db8:1::4, and [2001:db8:2::33]:6000.
 */
void rig_call(int family_a, int family_b);

/* flow_apply() of side->terms; then the party is reached through a gateway on device 7. */
void rig_apply(struct side *side, enum exchange exchange);

/* Puts the SRTP program in its array, or takes it out. */
void rig_offer_srtp_program(bool offered);

/* Has the agent forget all that it knows of SRTP, as a new one would, and start on this table. */
void rig_restart_srtp(struct srtp_table table);

struct flow *rig_row(const struct side *side);
struct relay_config *rig_config(void);

struct row_copy {
	struct flow_hot hot;
	struct flow_warm warm;
	struct flow_cold cold;
};

struct row_copy rig_copy(const struct side *side);
void rig_put_back(const struct side *side, const struct row_copy *copy);

/* Makes it seem to a flow that time has passed. */
void rig_wait(const struct side *side, __u64 time);

/* A datagram for a side's relay port, with no payload yet. */
struct datagram rig_datagram(const struct side *side, const char *from);

/* These return XDP's action, or the one that is like the filter's. A filter has no XDP_TX. */
int rig_run(const struct frame *frame);
int rig_send(const struct datagram *datagram);
int rig_send_rtp(const struct side *side, const char *from);

/* Other threads run a frame by this, since it changes no part of `rig`. */
int rig_run_into(const struct frame *frame, struct frame *output);

/* Takes the events from the ring buffer. Returns how many were of this type, and the last. */
int rig_events(enum flow_event_type type, struct flow_event *last, __u8 *payload);

/* Gives the socket path a datagram for A's port, and returns whether it was forwarded. */
bool rig_socket_path(const struct datagram *datagram, __u64 now);

/* Returns a pseudo-random number, of the same series in every run. */
unsigned int below(unsigned int bound);
