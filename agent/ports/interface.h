/* SPDX-License-Identifier: BSD-2-Clause */
/* Which --interface a pair of ports belongs on. Each returns an index into the options', or -1. */
#pragma once

#include "forward/internal.h"

/* The best that the request allows. Among equals, the emptiest. */
int interface_choose(const struct datapath *datapath, const struct port_request *request);

/* The one that a stored pair came from, or failing that another with its local address. */
int interface_of_pair(const struct datapath_options *options, const struct port_pair *pair);
