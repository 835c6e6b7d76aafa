/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Requests over UDP, as both proxy protocols frame them: a cookie, a space and a body. The reply
 * repeats the cookie and leaves from the address that was asked. A retransmission gets it again.
 */
#pragma once

#include "control/control.h"

#define MAX_COOKIE_LENGTH 1024

struct udp_server;

/* Writes the reply's body, and returns its length. `size` is at least 60,000. */
typedef size_t udp_server_handler(void *context, const struct ip *source, struct span body,
				  char *reply, size_t size);

/* Binds those of `names` that are UDP. `option` names them in messages. */
int udp_server_open(const struct control_services *services, const char *option,
		    const struct socket_names *names, udp_server_handler *handler, void *context,
		    struct udp_server **server, struct error *err);
void udp_server_close(struct udp_server *server);
