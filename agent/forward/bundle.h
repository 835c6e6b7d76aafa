/* SPDX-License-Identifier: BSD-2-Clause */
/* Splitting a bundle (RFC 9143) among the separate streams of the other party. */
#pragma once

#include "forward/internal.h"

/* Takes the bundle from `terms`, and adds what it calls for to the settings of the row. */
void bundle_set(struct datapath *datapath, flow_id id, const struct flow_terms *terms,
		struct row_settings *settings);
void bundle_clear(struct datapath *datapath, flow_id id);

/* Sets a bit for each payload type that goes to a member's peer. */
void bundle_payload_types(const struct bundle *bundle, __u8 types[PAYLOAD_TYPES / 8]);

/* Returns the flow that an admitted packet is to leave by, bundled or not; or NO_FLOW. */
flow_id bundle_find_peer(const struct datapath *datapath, const struct received *received);
