/* SPDX-License-Identifier: BSD-2-Clause */
/* uthash with a keyed hash, since callers choose the call-ids. Include this, not <uthash.h>. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Computes SipHash-2-4. */
uint64_t hash_with_key(const uint64_t key[2], const void *data, size_t length);

/* Computes the same under a key that is drawn at random once in each process. */
uint64_t hash_bytes(const void *data, size_t length);

#define HASH_FUNCTION(key, length, hash) ((hash) = (unsigned int)hash_bytes(key, length))
/* Out of memory, HASH_ADD leaves the item out, with `hh.tbl` NULL, instead of exiting. */
#define HASH_NONFATAL_OOM 1

#include <uthash.h>
