/* SPDX-License-Identifier: BSD-2-Clause */
/* Turns the operator's options into the list of addresses, and the size, that a table is made for.
 */
#pragma once

#include "base/error.h"
#include "table/options.h"

/* Fills a zeroed `config`, and gives each interface's place in its list of addresses. */
int plan_config(const struct datapath_options *options, struct relay_config *config,
		__u8 places[MAX_INTERFACES], struct error *err);
