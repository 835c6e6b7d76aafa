/* SPDX-License-Identifier: BSD-2-Clause */
/* The program's links to devices: one for each device, pinned, and updated in place. */
#pragma once

#include "loader/pins.h"
#include "loss_record.h"
#include "net/device.h"
#include "net/host.h"

struct link {
	__u32 ifindex;
	enum xdp_mode mode;
	int fd;
	bool current; /* it runs this agent's program */
};

struct links {
	const struct pins *pins;
	bool unknown; /* the pins cannot be read, so any program may be ours */
	size_t count;
	struct link all[MAX_XDP_LINKS];
};

/* Opens the pinned links. Those that are on no device of this host are dropped. */
int links_adopt(struct links *links, struct error *err);

/* Lists the links by their pins' names, and opens none. */
void links_peek(struct links *links);

/* Pins each link that has lost its pin, and adds their number to `*count`. */
int links_pin_again(const struct links *links, unsigned int *count);

/* Leaves the pins. */
void links_close(struct links *links);

/* NULL if the device has no link of ours. */
const struct link *links_find(const struct links *links, __u32 ifindex);

/* Returns the id of somebody else's XDP program on the device, or 0. */
__u32 links_other_program(const struct links *links, __u32 ifindex);

/* Has the device run this agent's program for that mode. */
int links_set(struct links *links, const struct device *device, enum xdp_mode mode, int program,
	      struct error *err);

/* If the driver will not let go, it returns -EDEADLK and keeps the link. */
int links_drop(struct links *links, __u32 ifindex);

/* Forgets links whose device has been deleted, or has left for another namespace. */
void links_drop_dead(struct links *links);
