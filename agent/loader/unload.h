/* SPDX-License-Identifier: BSD-2-Clause */
/* Taking the fast path off every device, by its pins alone. latchctl does so with no agent. */
#pragma once

#include "loader/pins.h"

/* Takes an XDP link off its device. -EDEADLK if the driver will not let go. */
int unload_detach(int link);

/* Does the same with a pinned link, and unpins it. */
int unload_link(const struct pins *pins, const char *name);

/* Says what to do about -EDEADLK. */
int unload_explain_refusal(const char *device, struct error *err);

/* Returns 0 once nothing forwards any more, and the pins are gone. `*found` counts those. */
int unload_pins(const struct pins *pins, unsigned int *found, struct error *err);

/*
 * Does the same with no agent, and removes the directory: -EBUSY if an agent is using it. Where
 * there is no such directory there is nothing to do, which needs no privilege.
 */
int unload_directory(const char *dir, unsigned int *found, struct error *err);
