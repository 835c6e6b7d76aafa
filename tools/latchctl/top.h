/* SPDX-License-Identifier: BSD-2-Clause */
/* What `top` has fetched, and the screen that shows it. */
#pragma once

#include "commands.h"

struct snapshot {
	json_t *calls; /* worst first */
	json_t *status;
	__u64 time;
	double fast_rate, socket_rate, drop_rate; /* packets a second since the one before */
	bool has_rates;
};

int top_refresh(struct client *client, const struct arguments *arguments, struct snapshot *shot,
		struct error *err);

/* Takes over the terminal until the user quits. */
int top_watch(struct client *client, const struct arguments *arguments, struct snapshot *shot,
	      struct error *err);
