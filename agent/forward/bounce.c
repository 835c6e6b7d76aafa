/* SPDX-License-Identifier: BSD-2-Clause */
/* Linux finds the socket by the header that an error quotes, so XDP's packets are covered too. */
#include "forward/bounce.h"

#include <linux/errqueue.h>
#include <stdlib.h>

#include "table/row.h"

#define ERRORS_PER_TURN 16

/* Returns the errno of an ICMP error that says the packet cannot be delivered, or else 0. */
static int undeliverable(struct msghdr *message)
{
	struct sock_extended_err error = { 0 };

	for (struct cmsghdr *item = CMSG_FIRSTHDR(message); item; item = CMSG_NXTHDR(message, item))
		if ((item->cmsg_level == IPPROTO_IP && item->cmsg_type == IP_RECVERR) ||
		    (item->cmsg_level == IPPROTO_IPV6 && item->cmsg_type == IPV6_RECVERR))
			memcpy(&error, CMSG_DATA(item), sizeof(error));
	if (error.ee_origin != SO_EE_ORIGIN_ICMP && error.ee_origin != SO_EE_ORIGIN_ICMP6)
		return 0;
	return error.ee_errno == EMSGSIZE ? 0 : (int)error.ee_errno;
}

void bounces_read(struct datapath *datapath, flow_id id)
{
	struct port *port = &datapath->flows[id];
	struct flow_view flow = row_view(datapath->table, id);

	for (int i = 0; i < ERRORS_PER_TURN; i++) {
		_Alignas(struct cmsghdr) char ancillary[256];
		union socket_address address = { 0 };
		struct msghdr message = { .msg_name = &address,
					  .msg_namelen = sizeof(address),
					  .msg_control = ancillary,
					  .msg_controllen = sizeof(ancillary) };

		if (recvmsg(port->fd, &message, MSG_ERRQUEUE) < 0)
			return;

		struct bounce bounce = { .time = clock_coarse(),
					 .to = endpoint_from_socket(&address),
					 .code = undeliverable(&message),
					 .latched = flow.latched };

		if (!bounce.code || !endpoint_equal(&bounce.to, &flow.destination))
			continue;

		struct port_extras *extras = port_extend(datapath, id);

		if (extras && !extras->bounce)
			extras->bounce = malloc(sizeof(bounce));
		if (extras && extras->bounce)
			*extras->bounce = bounce;
	}
}

const struct bounce *flow_bounce(const struct datapath *datapath, flow_id id)
{
	return port_extras(datapath, id)->bounce;
}
