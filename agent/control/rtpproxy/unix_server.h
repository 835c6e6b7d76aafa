/* SPDX-License-Identifier: BSD-2-Clause */
/* Commands over Unix sockets: one to a connection, with no cookie. */
#pragma once

#include "control/udp_server.h"

struct unix_server;

/* Listens on those of `names` that are Unix sockets, for owner and group. `source` will be NULL. */
int unix_server_open(struct event_base *loop, const struct socket_names *names,
		     udp_server_handler *handler, void *context, struct unix_server **server,
		     struct error *err);
void unix_server_close(struct unix_server *server);
