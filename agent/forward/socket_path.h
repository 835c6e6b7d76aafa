/* SPDX-License-Identifier: BSD-2-Clause */
/* Reads media from the relay ports' UDP sockets, and sends it on, in batches. */
#pragma once

#include "forward/internal.h"

int socket_path_open(struct datapath *datapath, struct error *err);
void socket_path_close(struct datapath *datapath);

/* Each moves a bounded number of waiting datagrams: of any flows, or of one. */
void socket_path_take_turn(struct datapath *datapath);
void socket_path_drain(struct datapath *datapath, flow_id id);
