/* SPDX-License-Identifier: BSD-2-Clause */
/* ng on a plain TCP stream. A request has no stated length: it ends where its dictionary does. */
#pragma once

#include "control/transport/transport.h"

/* What the requests are passed to, once they have been cut from the stream. */
struct ng_stream {
	const struct service *service;
	void *context;
};

/* Its context is a struct ng_stream. */
extern const struct service ng_over_tcp;
