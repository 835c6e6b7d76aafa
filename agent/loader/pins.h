/* SPDX-License-Identifier: BSD-2-Clause */
/* The pin directory: what keeps the table and the links alive while no agent runs. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

#define PIN_LINK  "link-"  /* and the device's index and the mode */
#define PIN_SHAPE "shape-" /* and the id of the table that it describes */
#define PIN_SRTP  "srtp-"  /* and which of its maps (srtp_maps.c) */
#define PIN_TABLE "flows"

struct pins;

/* Makes the directory if need be, and locks it: -EBUSY if an agent has. */
int pins_open(const char *dir, struct pins **pins, struct error *err);

/* Removes the directory if it is empty. */
void pins_close(struct pins *pins);

/* If the directory has been deleted or replaced, makes it and locks it again. */
int pins_reopen(struct pins *pins, struct error *err);

const char *pins_dir(const struct pins *pins);

bool pins_has(const struct pins *pins, const char *name);
/* Returns a descriptor. */
int pins_get(const struct pins *pins, const char *name);
/* Replaces what had that name, at one stroke. */
int pins_put(const struct pins *pins, const char *name, int fd);
int pins_remove(const struct pins *pins, const char *name);

/* Stops at the first error. `visit` may remove the pin that it is given. */
int pins_visit(const struct pins *pins, const char *prefix,
	       int (*visit)(const struct pins *pins, const char *name, void *context),
	       void *context);

/* Takes the link off its device, and removes its pin. */
int pins_drop_link(const struct pins *pins, const char *name);

/* Returns once every link is off its device. `*found` counts the pins that there were. */
int pins_clear(const struct pins *pins, unsigned int *found, struct error *err);

/*
 * Clears the pins with no agent, and removes the directory: -EBUSY if an agent is using it. Where
 * there is no such directory there is nothing to do, which needs no privilege. Needs only libbpf.
 */
int pins_unload(const char *dir, unsigned int *found, struct error *err);
