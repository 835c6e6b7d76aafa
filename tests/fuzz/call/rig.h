/* SPDX-License-Identifier: BSD-2-Clause */
/* A whole agent inside the fuzzer, with XDP off, spoken to through its sockets as anyone would. */
#pragma once

#include <jansson.h>
#include <netdb.h>

#include "base/bencode.h"

#define RIG_RUN_DIR	  "/dev/shm/latchd"
#define RIG_NG_PORT	  "2223"
#define RIG_RTPPROXY_PORT "7722"

/* Moves the process into a network and a /dev/shm of its own, which go when it does. */
void rig_isolate(void);

/* Forgets the transcript, and starts the agent's random numbers again so that an input repeats. */
void rig_reset(void);

/* Stopping leaves the calls' records, as SIGTERM does. */
void rig_start(void);
void rig_stop(void);

/* Lets the agent do all that is waiting. */
void rig_run(void);

/* Sends a request to a control port, and returns the reply. The rig adds and removes the cookie. */
struct span rig_ask(const char *port, struct span request);

/* Returns the `result` of a request to the native API, or NULL if it was refused. */
json_t *rig_api(const char *request);

/* Returns a socket that does not block, bound to a numeric address. */
int rig_socket(int type, const char *ip, const char *port);
void rig_send(int fd, const char *ip, const char *port, struct span bytes);
void rig_connect(int fd, const char *ip, const char *port);

size_t rig_descriptors(void);

/* Adds to the transcript, which is printed if an invariant fails or a sanitizer reports. */
void rig_note(const char *format, ...) __attribute__((format(printf, 1, 2)));
void rig_fail(const char *format, ...) __attribute__((format(printf, 1, 2), noreturn));

#define require(condition, ...) ((condition) ? (void)0 : rig_fail(__VA_ARGS__))
