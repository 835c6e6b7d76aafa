/* SPDX-License-Identifier: BSD-2-Clause */
/* The relay ports' UDP sockets, and the ancillary data of the datagrams that pass through them. */
#pragma once

#include "forward/internal.h"

/* Binds both flows of a pair, or neither, in place of any sockets that it had. Returns an errno. */
int udp_bind_pair(struct datapath *datapath, flow_id id);
void udp_unbind_pair(struct datapath *datapath, flow_id id);

/* Turns every socket's arrival times on or off, if the devices' XDP modes have come to need it. */
void udp_follow_modes(struct datapath *datapath);

/* An ICMP error fails the next system call on its socket, whatever that is. This tries it again. */
#define PAST_BOUNCE(call)                                                                          \
	({                                                                                         \
		__auto_type result_ = (call);                                                      \
		for (int try_ = 0; try_ < 3 && result_ < 0 && errno != EAGAIN && errno != ENOBUFS; \
		     try_++)                                                                       \
			result_ = (call);                                                          \
		result_;                                                                           \
	})

/* All that a struct msghdr points to, but for the payload. */
struct envelope {
	union socket_address address;
	_Alignas(struct cmsghdr) char ancillary[3 * CMSG_SPACE(sizeof(int)) +
						CMSG_SPACE(sizeof(struct timespec)) +
						CMSG_SPACE(sizeof(struct in_pktinfo))];
	struct iovec data;
};

/* Makes `message` ready to receive a datagram into `buffer`. */
void udp_expect(struct msghdr *message, struct envelope *envelope, void *buffer, size_t size);

/*
 * Reads a received message into `received`, whose `flow` is set. Returns true if the kernel dropped
 * datagrams between the one before and this.
 */
bool udp_read(struct datapath *datapath, struct mmsghdr *message, struct received *received);

/* Asks the kernel for the socket's drops. No datagram tells of those that came after the last. */
void udp_count_drops(struct datapath *datapath, flow_id id);

/* Makes `message` ready to send `envelope->data`. */
void udp_address(struct msghdr *message, struct envelope *envelope, const struct endpoint *to,
		 int ttl, int tos);

/* Sends one datagram of the relay's own from the flow's port, such as the answer to a check. */
int udp_send(struct datapath *datapath, flow_id id, const struct endpoint *to, const void *payload,
	     size_t length);
