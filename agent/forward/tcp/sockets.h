/* SPDX-License-Identifier: BSD-2-Clause */
/* The non-blocking sockets of TCP media. Those that make one return it, or a negative errno. */
#pragma once

#include "net/host.h"

int tcp_socket_listen(const struct endpoint *local, struct confinement realm);
int tcp_socket_accept(int listener, struct endpoint *source);

/* The socket turns writable when tcp_socket_error() has the outcome. */
int tcp_socket_connect(const struct ip *local, struct confinement realm, const struct endpoint *to);
int tcp_socket_error(int fd);

/* Has the far end closed or reset it, leaving nothing to deliver? */
bool tcp_socket_is_spent(int fd);

bool tcp_socket_has_unread(int fd);
/* Returns when the far end last took bytes, by clock_coarse(); 0 if that is not known. */
__u64 tcp_socket_last_taken(int fd);

/* Sets whether closing it, as the kernel also does when the agent dies, resets the connection. */
void tcp_socket_set_abortive(int fd, bool on);

void tcp_socket_set_tos(int fd, const struct ip *local, int tos);
