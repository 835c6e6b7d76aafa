/* SPDX-License-Identifier: BSD-2-Clause */
/* The pin directory: what keeps the table and the links alive while no agent runs. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

#define PIN_FILTER   "filter-"	 /* and where it is (filters.c) */
#define PIN_PROGRAMS "programs-" /* and the id of an array of tail calls */
#define PIN_PENDING  "pending"	 /* until it has its name */
#define PIN_LINK     "link-"	 /* and the device's index and the mode */
#define PIN_SHAPE    "shape-"	 /* and the id of the table that it describes */
#define PIN_SRTP     "srtp-"	 /* and which of its maps (srtp_maps.c) */
#define PIN_TABLE    "flows"

struct pins;

/* Makes the directory if need be, and locks it: -EBUSY if an agent has. */
int pins_open(const char *dir, struct pins **pins, struct error *err);

/* Does the same, but makes no directory. If there is none, it leaves `*pins` alone. */
int pins_open_if_there(const char *dir, struct pins **pins, struct error *err);

/* Opens the directory for pins_visit() alone, and takes no lock. */
int pins_peek(const char *dir, struct pins **pins);

/* Does the directory's name still lead to the one that we have locked? */
bool pins_are_in_place(const struct pins *pins);

/* Removes the directory if it is empty, and was locked. */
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
