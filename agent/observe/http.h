/* SPDX-License-Identifier: BSD-2-Clause */
/* --listen-http: /metrics and /healthz. */
#pragma once

#include "observe/observe.h"

struct http;

/* One for each address. Close it before the observer. */
int http_open(struct event_base *loop, struct observer *observer, const struct endpoint *address,
	      struct http **http, struct error *err);
void http_close(struct http *http);
