/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A record that is sealed under redis-secret, for its way through Redis:
 *
 *     latchd-sealed 1\n        then a salt of 24 bytes, the record under AES-256-GCM, and the tag
 *
 * Each record has a key of its own, the HMAC-SHA-256 of its salt under the master key, so the nonce
 * can be zero however many are written. The tag also covers the first line and the name in Redis.
 */
#pragma once

#include "call/call.h"

struct seal {
	bool has_secret;
	uint8_t master[32];
};

/* `secret` may be NULL. This takes some milliseconds, on purpose. */
int seal_init(struct seal *seal, const char *secret);

/* A call without keys is left unsealed, so that even a node with the wrong secret can take it. */
bool seal_is_due(const struct seal *seal, const struct call *call);

bool is_sealed(struct span bytes);

/* Both point `*bytes` at their result, which is in `*buffer` for the caller to free. */
int seal_record(const struct seal *seal, const char *name, struct span *bytes, char **buffer);
/* Returns -ENOKEY if our secret does not open it, and -EPROTO if it is of a later version. */
int unseal_record(const struct seal *seal, const char *name, struct span *bytes, char **buffer,
		  struct error *err);
