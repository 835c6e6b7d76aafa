/* SPDX-License-Identifier: BSD-2-Clause */
/* ICMP errors about what a flow has sent. They serve diagnosis alone, and move nothing. */
#pragma once

#include "forward/internal.h"

/* Empties the error queue of the flow's socket, or as much of it as one turn allows. */
void bounces_read(struct datapath *datapath, flow_id id);
