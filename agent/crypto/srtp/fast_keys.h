/* SPDX-License-Identifier: BSD-2-Clause */
/* Session keys in the form that XDP uses. */
#pragma once

#include "crypto/srtp/transform.h"
#include "srtp/context.h"

/* Why XDP cannot use this key, as a phrase; NULL if it can. */
const char *fast_keys_obstacle(const struct transform *transform);

/* Fills in the keys and the tag's length, and zeroes the rest. */
void fast_keys_make(const struct transform *transform, struct srtp_fast_keys *keys);
