/* SPDX-License-Identifier: BSD-2-Clause */
/* A control socket as people name it: udp:192.0.2.1:7722, tcp:[::1]:9999, unix:/run/x.sock. */
#pragma once

#include <sys/un.h>

#include "base/error.h"
#include "base/ip.h"

enum socket_kind {
	SOCKET_UDP = 1 << 0,
	SOCKET_TCP = 1 << 1,
	SOCKET_UNIX = 1 << 2,
};

#define SOCKET_PATH_SIZE sizeof(((struct sockaddr_un *)0)->sun_path)

struct socket_name {
	enum socket_kind kind;
	int family;		  /* of `endpoint`, whose address is not set for a wildcard */
	struct endpoint endpoint; /* UDP and TCP */
	char path[SOCKET_PATH_SIZE];
};

#define MAX_SOCKET_NAMES 8

struct socket_names {
	size_t count;
	struct socket_name names[MAX_SOCKET_NAMES];
};

/*
 * Reads [udp:|udp6:|tcp:|tcp6:][ADDRESS:]PORT or [unix:]PATH, of one of the `kinds`. With no prefix
 * it is the first of them. No address means loopback, and `*` every address. `localhost` is the one
 * name known. PORT may be left out after an address if there is a `default_port`.
 */
int socket_name_parse(struct span text, unsigned int kinds, __u16 default_port,
		      struct socket_name *name, struct error *err);

bool socket_name_equal(const struct socket_name *a, const struct socket_name *b);

struct socket_name_text {
	char text[SOCKET_PATH_SIZE + sizeof("unix:")];
};

struct socket_name_text socket_name_format(const struct socket_name *name);

/* The text lasts until the end of the full expression. */
#define socket_name_string(name) (socket_name_format(name).text)

/* Returns the address's length. */
socklen_t socket_name_to_address(const struct socket_name *name, struct sockaddr_storage *address);
