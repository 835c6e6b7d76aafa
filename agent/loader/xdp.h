/* SPDX-License-Identifier: BSD-2-Clause */
/* The fast path as a whole: its programs, its pinned table, and its links and filters. */
#pragma once

#include "loader/srtp_maps.h"
#include "net/host.h"
#include "sweep.h"

struct xdp;

struct xdp_options {
	enum xdp_mode mode; /* not XDP_MODE_OFF */
	const char *pin_dir;
	bool srtp_by_socket; /* so the SRTP program is not loaded */
};

/*
 * Makes the maps, with a table for the addresses and port range in `wanted`, and locks the pin
 * directory. A pinned table that suits them is adopted as it is, and any other is migrated
 * (migrate.h). The devices keep the program that they have until xdp_attach().
 */
int xdp_open(const struct xdp_options *options, const struct relay_config *wanted, struct xdp **xdp,
	     struct error *err);

/* Leaves the pins, so that the fast path goes on. */
void xdp_close(struct xdp *xdp);

/*
 * Both are mapped from the kernel. The port index is empty, for the caller to fill from the rows
 * before xdp_attach(). The config starts as a copy of `wanted`.
 */
struct flow_table xdp_table(const struct xdp *xdp);
struct relay_config *xdp_config(struct xdp *xdp);

/* Returns the program's record of sweeps, which the socket path shares. */
struct sweeps *xdp_sweeps(struct xdp *xdp);

/* These are mapped from the kernel too, and hold whatever the last agent left. `xdp` may be NULL.
 */
struct srtp_table xdp_srtp_table(const struct xdp *xdp);

/* The ring buffer of struct flow_event. */
int xdp_events_fd(const struct xdp *xdp);
int xdp_copies_fd(const struct xdp *xdp);

/* Summed over all CPUs, with the redirects that failed. */
void xdp_counters(const struct xdp *xdp, struct relay_counters *sum);

/* Loads the programs, and finds what would make xdp_attach() fail, before anything is changed. */
int xdp_check(struct xdp *xdp, struct host *host, struct error *err);

/* Puts the program on each device that has a relay address, and follows them from now on. */
int xdp_attach(struct xdp *xdp, struct event_base *loop, struct host *host, struct error *err);

/* Returns 0 once the programs are off every device, and the pins are gone. The table stays. */
int xdp_unload(struct xdp *xdp, struct error *err);

/* Does the device have our traffic-control filter? `xdp` may be NULL. */
bool xdp_has_filter(const struct xdp *xdp, __u32 ifindex);

/*
 * Makes any pin that has been deleted again, as is also done twice a second. Returns whether the
 * fast path will outlive this agent.
 */
bool xdp_keep_pinned(struct xdp *xdp);

/* The mode on the device that has config->addresses[address]: any but AUTO, and why. */
enum xdp_mode xdp_address_mode(const struct xdp *xdp, unsigned int address, const char **why);
