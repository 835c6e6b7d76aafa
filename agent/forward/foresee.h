/* SPDX-License-Identifier: BSD-2-Clause */
/* What `latchd --check` says of the host. */
#pragma once

#include <stdio.h>

#include "forward/datapath.h"

/* Prints the mode that each interface would get, and why. It fails where a start is sure to. */
int foresee_modes(const struct datapath_options *options, FILE *out, struct error *err);
