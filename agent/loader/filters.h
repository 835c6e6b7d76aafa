/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The traffic-control filters: one for each device, replaced in place. Linux 6.1 has no links for
 * them, so a filter outlives the agent by itself, and the name of a pin says where it is.
 */
#pragma once

#include "loader/pins.h"
#include "loss_record.h"

struct filter {
	__u32 ifindex;
	__u32 priority;
	__u32 handle;
	bool made_qdisc; /* the device had no clsact qdisc before */
	int program;	 /* the descriptor of what it runs, or -1 if that is an earlier agent's */
};

struct filters {
	const struct pins *pins;
	size_t count;
	struct filter all[MAX_XDP_LINKS];
};

/* Reads the pins' names, and changes nothing. */
int filters_adopt(struct filters *filters, struct error *err);

/* Pins each filter that has lost its pin, and adds their number to `*count`. */
int filters_pin_again(const struct filters *filters, unsigned int *count);

/* Returns NULL if the device has no filter of ours. */
const struct filter *filters_find(const struct filters *filters, __u32 ifindex);

/* Has the device run that program, ahead of the filters that others have put there. */
int filters_set(struct filters *filters, __u32 ifindex, int program);

/* Takes the qdisc away too, if it was made for this filter and has no other. */
int filters_drop(struct filters *filters, __u32 ifindex);
