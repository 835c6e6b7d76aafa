/* SPDX-License-Identifier: BSD-2-Clause */
/* A Unix stream socket that takes connections. */
#pragma once

#include <sys/types.h>

#include "base/error.h"

struct event_base;
struct unix_listener;

/* `fd` is non-blocking, and now belongs to the callee. */
typedef void unix_listener_accept(void *context, int fd);

/*
 * The socket never has more permissions than `mode`. One that a dead process left at `path` is
 * replaced; one that still answers, or any other file, is an error. Connections are served even
 * when calls have used up the descriptors, one at a time.
 */
int unix_listener_open(struct event_base *loop, const char *path, mode_t mode,
		       unix_listener_accept *on_accept, void *context,
		       struct unix_listener **listener, struct error *err);

/* Removes the socket's file too. */
void unix_listener_close(struct unix_listener *listener);
