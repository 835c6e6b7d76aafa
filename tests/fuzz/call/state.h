/* SPDX-License-Identifier: BSD-2-Clause */
/* What can be seen of the fuzzed call from outside, less all that changes with time alone. */
#pragma once

#include "rig.h"

/* The API's view of the call, and the number of free ports. Fails if two flows have one port. */
json_t *state_view(void);

/* What signalling has put in the call's record, as JSON. It is null if there is no record. */
json_t *state_record(void);

/* Fails unless the two are equal, and then says what is `broken`. */
void state_compare(json_t *before, json_t *after, const char *broken);
