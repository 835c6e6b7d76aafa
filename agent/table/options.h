/* SPDX-License-Identifier: BSD-2-Clause */
/* The operator's choice of addresses, ports and XDP mode. The layers above read it too. */
#pragma once

#include <string.h>

#include "base/ip.h"
#include "net/xdp_mode.h"
#include "relay_config.h"

#define MAX_INTERFACES	    (2 * MAX_ADDRESSES)
#define INTERFACE_NAME_SIZE 64
#define MAX_CONTROL_PORTS   64

/* One --interface. Several may share a name, or a local address. */
struct interface {
	char name[INTERFACE_NAME_SIZE];
	struct ip local;
	struct ip advertised;	     /* the same as `local` unless given */
	char realm[REALM_NAME_SIZE]; /* the device or VRF after the %, or empty */
	unsigned int found_on; /* the index of the device that was named in place of an address */
};

static inline bool interface_is_at(const struct interface *interface, const struct ip *local,
				   const char *realm)
{
	return ip_equal(&interface->local, local) && strcmp(interface->realm, realm) == 0;
}

/* The options must outlive the datapath. */
struct datapath_options {
	struct interface interfaces[MAX_INTERFACES]; /* the first is the default */
	size_t interface_count;
	__u16 port_min;
	__u16 port_max;
	size_t most_ports; /* that can be in use at once, which sizes the table; 0 for no limit */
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
