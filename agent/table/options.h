/* SPDX-License-Identifier: BSD-2-Clause */
/* The operator's choice of addresses, ports and XDP mode. The layers above read it too. */
#pragma once

#include "base/ip.h"
#include "net/xdp_mode.h"
#include "relay_config.h"

#define MAX_INTERFACES	    64
#define INTERFACE_NAME_SIZE 64
#define MAX_CONTROL_PORTS   64

/* One --interface. Several may share a name, or a local address. */
struct interface {
	char name[INTERFACE_NAME_SIZE];
	struct ip local;
	struct ip advertised; /* the same as `local` unless given */
};

/* The options must outlive the datapath. */
struct datapath_options {
	struct interface interfaces[MAX_INTERFACES]; /* the first is the default */
	size_t interface_count;
	__u16 port_min;
	__u16 port_max;
	enum xdp_mode xdp_mode;
	const char *pin_dir;
	const char *run_dir; /* where the DTLS certificate is kept; NULL for nowhere */
	bool srtp_by_socket; /* --srtp-path=socket */
	bool standby;	     /* the addresses need not be on this host yet */
	struct latch_networks networks;
	/* No media is ever sent to these ports of this host. */
	__u16 control_ports[MAX_CONTROL_PORTS];
	size_t control_port_count;
};
